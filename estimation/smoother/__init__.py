"""This package is the iterated filter and smoother: Gauss-Newton, noise, jumps, and the two engines."""
