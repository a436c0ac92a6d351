"""What an XTCE file says of a frame beyond the profile's keys: restrictions, units and valid ranges."""

import operator
from typing import NamedTuple

import numpy as np

from ...mission.frames import ByteOrder, Frame, FrameField, Packet
from ...numerics.vectors import Array
from .fields import read_field

OPERATORS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
OPERATORS |= {">": operator.gt, ">=": operator.ge}
_ROUNDING = 1e-12  # of a calibrated value, relative to its size


class Comparison(NamedTuple):
    field: FrameField
    operator: str
    value: float

    def holds_for(self, values: Array) -> Array:
        rounded = np.where(np.isclose(values, self.value, rtol=_ROUNDING, atol=0), self.value, values)
        return OPERATORS[self.operator](rounded, self.value)


Alternatives = tuple[tuple[Comparison, ...], ...]  # true where all the comparisons of any one of them hold


class XtceField(FrameField):
    unit: str = ""
    limits: tuple[Comparison, ...] = ()  # a value that fails one of them is no reading


class XtcePacket(Packet):
    container: str
    restriction: Alternatives
    rivals: Alternatives = ()  # the restrictions of other containers that could claim the same packet
    may_be_padded: bool = False  # the profile does not say how long its packets are


class XtceFrame(Frame):
    warnings: tuple[str, ...] = ()


def meets_restrictions(rows: Array, kind: Packet, order: ByteOrder) -> Array:
    """Mark which of these frames are of this kind, by the profile's `where` and by any XTCE restriction."""
    where = [Comparison(each, "==", float(kind.where[each.name])) for each in kind.fields if each.name in kind.where]
    met = _any_holds(rows, (tuple(where),), order)
    if isinstance(kind, XtcePacket):
        met &= _any_holds(rows, kind.restriction, order) & ~_any_holds(rows, kind.rivals, order)
    return met


def is_restricted(kind: Packet) -> bool:
    return bool(kind.where) or (isinstance(kind, XtcePacket) and (all(kind.restriction) or bool(kind.rivals)))


def read_valid(rows: Array, field: FrameField, order: ByteOrder, sample: int) -> Array:
    values = read_field(rows, field, order, sample)
    for limit in field.limits if isinstance(field, XtceField) else ():
        values[~limit.holds_for(read_field(rows[:, sample * field.stride :], limit.field, order))] = np.nan
    return values


def _any_holds(rows: Array, alternatives: Alternatives, order: ByteOrder) -> Array:
    met = np.zeros(len(rows), bool)
    for comparisons in alternatives:
        each_holds = [each.holds_for(read_field(rows, each.field, order)) for each in comparisons]
        met |= np.all(each_holds, axis=0) if each_holds else True
    return met
