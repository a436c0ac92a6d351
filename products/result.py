"""What processing a pass gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..physics.timescale import to_ns
from . import files
from .arcs import interpolate


@dataclass(frozen=True)
class Result:
    """The contents of the result files. `folder` is None where nothing was written."""

    telemetry: pd.DataFrame
    attitude: pd.DataFrame
    calibration: dict[str, Any]
    summary: dict[str, Any]
    folder: Path | None = None

    def attitude_at(self, times: Any) -> Rotation:
        """Body to GCRS at one time or several, UTC unless they have a zone. ValueError for a time in a gap."""
        single = np.ndim(times) == 0
        found = interpolate(
            self.attitude, to_ns(pd.Series(pd.to_datetime([times] if single else times, utc=True, format="ISO8601")))
        )
        return found[0] if single else found


def load_result(folder: str | Path) -> Result:
    folder = Path(folder)
    return Result(
        files.read_table(folder / files.TELEMETRY),
        files.read_table(folder / files.ATTITUDE),
        files.read_json(folder / files.CALIBRATION),
        files.read_json(folder / files.SUMMARY),
        folder,
    )
