"""Hold everything that calibration can find as one vector with a covariance."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.vectors import Array

TIME_OFFSET_GROUP = "time.offset_s"  # always the first entry


@dataclass(frozen=True)
class Parameters:
    """The parameters' mean and covariance, in named groups.

    A variance of zero marks an entry that is fixed, or that this satellite does not have.
    """

    groups: dict[str, slice]
    mean: Array
    covariance: Array

    def __getitem__(self, group: str) -> Array:
        return self.mean[self.groups[group]]

    @property
    def sigmas(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    @property
    def time_offset_s(self) -> float:
        return float(self.mean[0])

    def sigma(self, group: str) -> Array:
        return self.sigmas[self.groups[group]]

    def indices(self, *prefixes: str) -> Array:
        """Return the indices of the groups whose names begin with any of the prefixes."""
        spans = [span for name, span in self.groups.items() if name.startswith(prefixes)]
        return np.array([index for span in spans for index in range(span.start, span.stop)], dtype=np.int64)

    def updated(self, indices: Array, mean: Array, covariance: Array) -> "Parameters":
        """Return the parameters with a new mean and covariance for some entries.

        The others follow as far as they are correlated with those.
        """
        sigmas = self.sigmas[indices]
        own = self.covariance[np.ix_(indices, indices)]
        gain = np.linalg.solve(own / np.outer(sigmas, sigmas), self.covariance[indices] / sigmas[:, None]).T / sigmas
        others = np.setdiff1d(np.arange(len(self.mean)), indices)
        gain[indices] = np.eye(len(indices))
        unexplained = np.zeros_like(self.covariance)
        unexplained[np.ix_(others, others)] = (self.covariance - gain @ own @ gain.T)[np.ix_(others, others)]
        return replace(
            self,
            mean=self.mean + gain @ (mean - self.mean[indices]),
            covariance=unexplained + gain @ covariance @ gain.T,
        )


def symmetric(six: Array) -> Array:
    """Return the symmetric matrix that is stored as xx, yy, zz, xy, xz, yz."""
    return np.asarray(six)[np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])]


def is_positive_definite(six: Array) -> bool:
    return bool(np.isfinite(six).all() and np.linalg.eigvalsh(symmetric(six))[0] > 0)


def upper_triangle(matrix: Array) -> Array:
    return matrix[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]


def cholesky(covariance: Array) -> Array:
    """Return the lower Cholesky factor. The matrix is scaled first, because its variances span thirty decades."""
    sigmas = np.sqrt(np.diag(covariance))
    return sigmas[:, None] * np.linalg.cholesky(covariance / np.outer(sigmas, sigmas) + 1e-12 * np.eye(len(sigmas)))
