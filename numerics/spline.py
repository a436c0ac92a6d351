"""A cubic spline. Importing SciPy's would add a tenth to the time that a short pass takes."""

import numpy as np
from numpy.polynomial.polynomial import polyfit
from scipy.linalg import solve_banded

from .vectors import Array


class Spline:
    """Through four or more rows of values. At each end it has the slope of the cubic through the four nearest."""

    def __init__(self, knots: Array, values: Array) -> None:
        steps = np.diff(knots)
        chords = np.diff(values, axis=0) / steps[:, None]
        before, after = steps[:-1], steps[1:]
        bands = np.array([np.r_[0, 0, before], np.r_[1, 2 * (before + after), 1], np.r_[after, 0, 0]])
        first, last = (
            polyfit(knots[four] - knots[end], values[four] - values[end], 3)[1]
            for end, four in ((0, slice(4)), (-1, slice(-4, None)))
        )
        inner = 3 * (after[:, None] * chords[:-1] + before[:, None] * chords[1:])
        slopes = solve_banded((1, 1), bands, np.vstack([first, inner, last]))
        bend = (slopes[:-1] + slopes[1:] - 2 * chords) / steps[:, None]
        self._knots = knots
        self._terms = np.array(
            [values[:-1], slopes[:-1], (chords - slopes[:-1]) / steps[:, None] - bend, bend / steps[:, None]]
        )

    def __call__(self, at: Array) -> Array:
        x, (a, b, c, d) = self._pieces(at)
        return a + x * (b + x * (c + x * d))

    def slope(self, at: Array) -> Array:
        x, (_, b, c, d) = self._pieces(at)
        return b + x * (2 * c + x * 3 * d)

    def _pieces(self, at: Array) -> tuple[Array, Array]:
        piece = np.searchsorted(self._knots[1:-1], at, side="right")
        return (at - self._knots[piece])[..., None], self._terms.take(piece, axis=1)
