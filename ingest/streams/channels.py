"""An input's numbers to the profile's channels, in the telemetry table's units."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...mission.profile import Channel, Profile
from ...numerics.vectors import Array
from ..ledger import Ledger
from ..tables.names import UNITS, Unit, column_key

_UNIT_BY_ENDING = {"_nt": "nT", "_deg_s": "deg/s", "_rad_s": "rad/s", "_km": "km", "_deg": "deg", "_n_m_s": "Nms"}
_LARGEST_READING = 1e30  # a damaged float past this would overflow when squared
_LARGEST_RADIANS = (6.3, 1.6, 6.3)  # of a right ascension, a declination and a roll
_SOUND_SHARE = 0.99  # of the rows; the rest may be damaged


class Converter:
    """Remembers the unit in which each column first came, where the profile gives it none."""

    def __init__(self, profile: Profile) -> None:
        layout = profile.table
        self.missing = layout.missing
        self.scale, self.add = (
            {column_key(name): x for name, x in each.items()} for each in (layout.scale, layout.add)
        )
        self.first_units: dict[str, Unit] = {}
        for name in {*layout.scale, *layout.add}:
            if column_key(name) not in {column_key(each.source) for each in profile.channels}:
                raise InputError(
                    f"the profile '{profile.name}'", f"table.scale or table.add has '{name}', which no sensor reads"
                )

    def readings(
        self, channel: Channel, numbers: Array, path: Path, ledger: Ledger, unit: Unit | None = None, seen: bool = False
    ) -> Array:
        """`unit` is the file's own. It holds over the profile's, unless the user has `seen` it in the header."""
        key = column_key(channel.source)
        factor = (
            channel.factor if unit is None or key in self.scale else self._factor(channel, unit, seen, path, ledger)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            values = numbers * (self.scale.get(key, 1.0) * factor)
            values += self.add.get(key, 0.0) * factor
        values[(values >= _LARGEST_READING) | (values <= -_LARGEST_READING) | np.isin(numbers, self.missing)] = np.nan
        return values

    def _factor(self, channel: Channel, unit: Unit, seen: bool, path: Path, ledger: Ledger) -> float:
        own = next((UNITS[name] for end, name in _UNIT_BY_ENDING.items() if channel.name.endswith(end)), None)
        if own is None or channel.name.startswith("aux_"):
            first = self.first_units.setdefault(channel.source, unit)
            return channel.factor * (unit.size / first.size if unit.quantity == first.quantity else 1.0)
        if unit.quantity != own.quantity:
            if unit.quantity in ("counts", "voltage") or seen:  # raw: the profile, or the fit, gives their size
                return channel.factor
            raise InputError(path, f"has '{channel.source}' in {unit.name}, which is no unit for the {channel.sensor}")
        factor = unit.size / own.size
        if not np.isclose(factor, channel.factor, rtol=1e-9, atol=0):
            # A profile that names no unit has a factor of one, like one that names the table's own.
            used = "the profile's unit is used" if seen else "it is converted"
            ledger.warn(f"the {channel.sensor} is in {unit.name} in the file, but not in the profile; {used}")
        return channel.factor if seen else factor


def radian_warnings(table: pd.DataFrame, profile: Profile) -> list[str]:
    """For each right ascension, declination and roll that stay in the range of radians, as degrees hardly ever do."""
    sources, warnings = {channel.name: channel.source for channel in profile.channels}, []
    for unit in (name.removesuffix("ra_deg") for name in sources if name.endswith("_ra_deg") and name[:4] != "aux_"):
        names = [f"{unit}{angle}_deg" for angle in ("ra", "dec", "roll")]
        largest = table.reindex(columns=names).abs().quantile(_SOUND_SHARE).to_numpy()
        if largest.any() and (largest <= _LARGEST_RADIANS).all():
            columns = ", ".join(sources[name] for name in names)
            warnings.append(
                f"{columns} look like radians, but are read as degrees; if so, give each a table.scale of 57.29578"
            )
    return warnings
