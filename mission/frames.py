"""The profile's [frame]: the layout of a binary telemetry frame."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, NonNegativeInt, PositiveFloat, model_validator

from .schema import Table

SPACE_PACKET_HEADER_BYTES = 6


class FrameField(Table):
    """value = scale * stored number + add. The offset counts bytes from the start of the sync word."""

    name: str
    offset: NonNegativeInt
    type: Literal["u8", "s8", "u16", "s16", "u32", "s32", "f32", "f64"]
    scale: float = 1.0
    add: float = 0.0

    @property
    def size_bytes(self) -> int:
        return int(self.type[1:]) // 8

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        return self


class FrameClock(Table):
    """UTC = epoch + the sum of each field times its seconds. Leap seconds are not counted."""

    epoch: AwareDatetime
    seconds: Annotated[dict[str, PositiveFloat], Field(min_length=1)]


class Frame(Table):
    """With an `apid`, a CCSDS space packet follows the sync word. A CRC covers all between the two, and comes last."""

    sync: Annotated[str, Field(pattern=r"^([0-9A-Fa-f]{2})+$")]
    length_bytes: Annotated[int, Field(gt=0, le=65_600)]
    apid: Annotated[int, Field(ge=0, lt=2048)] | None = None
    crc: Literal["crc16-ccitt"] | None = None
    byte_order: Literal["big", "little"] = "big"
    clock: FrameClock
    fields: tuple[FrameField, ...]

    @property
    def sync_bytes(self) -> bytes:
        return bytes.fromhex(self.sync)

    @model_validator(mode="after")
    def _fields_fit(self) -> Self:
        first = len(self.sync_bytes) + SPACE_PACKET_HEADER_BYTES * (self.apid is not None)
        stop = self.length_bytes - 2 * (self.crc is not None)
        names = [field.name for field in self.fields]
        for field in self.fields:
            if not first <= field.offset <= stop - field.size_bytes:
                raise ValueError(f"field '{field.name}' lies outside the frame's data, bytes {first} to {stop - 1}")
            if names.count(field.name) > 1:
                raise ValueError(f"two fields are named '{field.name}'")
        for name in set(self.clock.seconds).difference(names):
            raise ValueError(f"the clock names '{name}', which is not a field")
        return self
