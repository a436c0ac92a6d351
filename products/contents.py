"""The contents of a result's files, which are all that the report needs."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, repr=False)
class Contents:
    telemetry: pd.DataFrame
    attitude: pd.DataFrame
    calibration: dict[str, Any]
    summary: dict[str, Any]
