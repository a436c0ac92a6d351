import numpy as np
import pandas as pd
import pytest

from attpipe.mission.profile import load_profile
from attpipe.pipeline import InputError, contacts, process, simulate
from contact_odds import trials


def test_probabilities_are_calibrated_and_widen_for_a_tumble():
    settled, tumbling = (trials(scenario, range(3), stations=6) for scenario in ("tns0-settled", "tns0-tumbling"))
    both = pd.concat([settled, tumbling])
    assert len(both) > 50
    assert both["elevation_deg"].to_numpy() == pytest.approx(both["true_elevation_deg"], abs=1.0)
    for _, group in both.groupby(pd.cut(both["probability"], [0, 0.1, 0.5, 0.9, 1]), observed=True):
        chances = group["probability"]
        assert abs(group["hit"].sum() - chances.sum()) <= 3 * np.sqrt(np.sum(chances * (1 - chances)))
    # Sharp as well: always giving the mean chance would score about 0.2.
    assert np.mean((settled["probability"] - settled["hit"]) ** 2) < 0.05
    assert tumbling["spread_deg"].median() > 3 * settled["spread_deg"].median()
    assert tumbling["probability"].between(0.05, 0.95).mean() > 2 * settled["probability"].between(0.05, 0.95).mean()


def test_a_station_out_of_reach_and_a_profile_with_no_antenna(tmp_path):
    simulate("tns0-settled", out=tmp_path, changes={"duration_s": 1500}, plots=False)
    process(tmp_path / "pass.bin", out=tmp_path / "result")
    assert contacts(tmp_path / "result", (89, 0)).empty
    with pytest.raises(InputError, match=r"no \[antenna\]"):
        contacts(tmp_path / "result", (0, 0), mission=load_profile("tns0").model_copy(update={"antenna": None}))
