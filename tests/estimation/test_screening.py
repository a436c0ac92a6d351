import numpy as np
import pandas as pd

from attpipe.estimation.quality.screening import screen
from attpipe.mission.profile import load_profile


def healthy(step_nt=1.0):
    rng, phase = np.random.default_rng(7), np.arange(5000) / 300
    table = pd.DataFrame(
        {f"mag_{axis}_nt": 3e4 * np.sin(phase + n) + 100 * rng.normal(size=5000) for n, axis in enumerate("xyz")}
    )
    # A quiet diode reads exactly zero for as long as it is dark, and a quiet IR sensor its two levels.
    diode = np.round(np.maximum(3 * np.sin(phase) + 0.01 * rng.normal(size=5000), 0), 3)
    table = (np.round(table / step_nt) * step_nt).assign(pd_1=diode, ir=np.clip(20 * np.sin(phase), 0.1, 2.1))
    return table.assign(time=pd.date_range("2017-08-19", periods=5000, freq="1s", tz="UTC"))


def test_healthy_channels_are_left_alone_however_coarse_their_steps():
    for step_nt in (1, 100, 500, 2000):
        assert screen(healthy(step_nt), load_profile("tns0"))[1] == {"saturated": {}, "stuck": {}}


def test_stuck_and_clipped_readings_are_blanked_and_counted():
    table = healthy()
    table.loc[1000:1039, "mag_y_nt"] = table.loc[1000, "mag_y_nt"]
    table["mag_x_nt"] = table["mag_x_nt"].clip(upper=25_000)
    table["mag_z_nt"] = 12.0
    clean, counts = screen(table, load_profile("tns0"))
    clipped = int((table["mag_x_nt"] == 25_000).sum())
    assert counts == {"saturated": {"mag_x_nt": clipped}, "stuck": {"mag_y_nt": 40, "mag_z_nt": 5000}}
    assert clean.isna().sum().tolist() == [clipped, 40, 5000, 0, 0, 0]
    assert table.notna().all(axis=None)
