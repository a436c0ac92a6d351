"""Where the running windows lie, and what a short pass imports."""

import subprocess
import sys

import numpy as np
import pytest

from attpipe.numerics.windows import running_max, running_mean, running_median


def test_an_even_window_reaches_further_back_and_a_nan_stays_local():
    assert running_max(np.arange(6) == 2, 2).tolist() == [False, False, True, True, False, False]
    found = running_mean(np.array([2, 4, np.nan, 6, 8, 10]), 2)
    assert found == pytest.approx([2, 3, np.nan, np.nan, 7, 9], nan_ok=True)


def test_a_spike_in_the_first_row_is_outvoted():
    assert running_median(np.array([[99.0, 1], [1, 2], [2, 3], [3, 4]]), 3).tolist() == [[1, 2], [2, 2], [2, 3], [2, 3]]


def test_processing_imports_none_of_scipys_slowest_parts():
    code = "import sys, attpipe.pipeline.functions.process; print({'scipy.signal', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
