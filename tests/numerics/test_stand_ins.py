"""The spline and the running statistics against SciPy's, which they stand in for to keep a short pass quick."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import CubicSpline

from attpipe.numerics.spline import Spline
from attpipe.numerics.windows import running_max, running_mean, running_median


@pytest.mark.parametrize("count", [4, 5, 40])
def test_the_spline_is_scipys(count):
    rng = np.random.default_rng(count)
    knots, values = np.cumsum(rng.choice([20.0, 19.0, 5000.0], count)), rng.normal(size=(count, 3))
    ends = [
        (1, [np.polynomial.Polynomial.fit(knots[four], each[four], 3).deriv()(knots[end]) for each in values.T])
        for end, four in ((0, slice(4)), (-1, slice(-4, None)))
    ]
    ours, theirs = Spline(knots, values), CubicSpline(knots, values, bc_type=ends)
    at = np.r_[knots, rng.uniform(knots[0] - 5, knots[-1] + 5, 200)]
    assert ours(at) == pytest.approx(theirs(at), rel=1e-6, abs=1e-6)
    assert ours.slope(at) == pytest.approx(theirs(at, 1), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("shape", [(2,), (7,), (100,), (30, 3)])
@pytest.mark.parametrize("length", [1, 3, 6, 21])
def test_running_statistics_are_scipys(shape, length):
    values = np.random.default_rng(length).normal(size=shape)
    for each in (values, values > 1):
        assert np.array_equal(running_max(each, length), ndimage.maximum_filter1d(each, length, axis=0))
    assert running_mean(values, length) == pytest.approx(ndimage.uniform_filter1d(values, length, axis=0))
    if length % 2 and length <= len(values):
        expected = ndimage.median_filter(values, (length, 1)[: values.ndim], mode="mirror")
        assert np.array_equal(running_median(values, length), expected)


def test_processing_imports_none_of_scipys_slow_parts():
    slow = {"scipy.interpolate", "scipy.ndimage", "scipy.optimize", "scipy.signal", "scipy.stats"}
    code = f"import sys, attpipe.pipeline.functions.process; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
