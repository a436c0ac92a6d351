"""The profile's [frame]: the layout of binary telemetry."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationInfo, model_validator

from .schema import Table
from .sources import TimeScale
from .xtce import packet_layout

SPACE_PACKET_HEADER_BYTES = 6
Hex = Annotated[str, Field(pattern=r"^([0-9A-Fa-f]{2})*$")]
ByteOrder = Literal["big", "little"]
Checksum = Literal[
    "crc8", "crc16-ccitt", "crc16-xmodem", "crc16-x25", "crc16-kermit", "crc16-modbus", "crc32", "crc32c", "sum16"
]


class FrameField(Table):
    """value = scale * stored number + add, or a polynomial in it. Offsets count from the start of the sync word."""

    name: str
    offset: NonNegativeInt
    type: Annotated[str, Field(pattern=r"^([us]([1-9]|[1-5]\d|6[0-4])|f32|f64)$")]
    bit: Annotated[int, Field(ge=0, le=7)] = 0
    low_bits: tuple[NonNegativeInt, Annotated[int, Field(ge=0, le=7)], PositiveInt] | None = None
    byte_order: ByteOrder | None = None
    scale: float = 1.0
    add: float = 0.0
    polynomial: Annotated[tuple[float, ...], Field(min_length=2)] | None = None
    repeats: bool = False

    @property
    def bits(self) -> int:
        return int(self.type[1:])

    @property
    def pieces(self) -> list[tuple[int, int, int]]:
        """(offset, first bit, bits) of each stretch of the number, the most significant first."""
        if self.low_bits:
            return [(self.offset, self.bit, self.bits - self.low_bits[2]), self.low_bits]
        return [(self.offset, self.bit, self.bits)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        if self.polynomial and (self.scale != 1 or self.add):
            raise ValueError("give either a polynomial, or scale and add")
        if self.pieces[0][2] <= 0:
            raise ValueError("low_bits must have fewer bits than the type")
        return self


class FrameClock(Table):
    """Time = the epoch, or the date in calendar fields, + the sum of each field times its seconds."""

    epoch: AwareDatetime = datetime(1970, 1, 1, tzinfo=UTC)
    seconds: dict[str, PositiveFloat] = Field(default_factory=dict)
    scale: TimeScale = "utc"
    year: str | None = None
    month: str | None = None
    day: str | None = None
    rollover_s: PositiveFloat | None = None
    correlate: bool = False

    @property
    def names(self) -> set[str]:
        return set(self.seconds) | {name for name in (self.year, self.month, self.day) if name}

    @model_validator(mode="after")
    def _tells_time(self) -> Self:
        if bool(self.year) != bool(self.day) or (self.month and not self.year):
            raise ValueError("a date needs both year and day")
        if not self.names and not self.correlate:
            raise ValueError("name the clock's fields in seconds, or set correlate = true to use reception times")
        return self


class Samples(Table):
    count: Annotated[int, Field(gt=0, le=10_000)]
    stride_bytes: PositiveInt
    interval_s: PositiveFloat
    first_s: float = 0.0


class Marker(Table):
    offset: NonNegativeInt
    hex: Hex


class Packet(Table):
    """One kind of frame. With an `apid`, a CCSDS space packet follows the sync word."""

    length_bytes: Annotated[int, Field(gt=0, le=65_600)]
    apid: Annotated[int, Field(ge=0, lt=2048)] | None = None
    match: tuple[Marker, ...] = ()
    samples: Samples | None = None
    fields: tuple[FrameField, ...]
    xtce: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_xtce(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("xtce"), str):
            return given
        if "fields" in given or "length_bytes" in given or not isinstance(given.get("apid"), int):
            raise ValueError("xtce needs an apid, and takes the place of fields and length_bytes")
        path = (info.context or {}).get("folder", Path()) / given["xtce"]
        fields, length = packet_layout(path, given["apid"], len(str(given.get("sync", ""))) // 2)
        return given | {"fields": fields, "length_bytes": length, "xtce": None}


class Frame(Packet):
    """The first kind of packet, and what all kinds share. A CRC comes last and covers all after the sync word."""

    sync: Hex = ""
    kiss: bool = False
    ax25: bool = False
    crc: Checksum | None = None
    crc_byte_order: ByteOrder = "big"
    byte_order: ByteOrder = "big"
    clock: FrameClock
    packets: tuple[Packet, ...] = ()

    @property
    def sync_bytes(self) -> bytes:
        return bytes.fromhex(self.sync)

    @property
    def crc_bytes(self) -> int:
        return {None: 0, "crc8": 1, "crc32": 4, "crc32c": 4}.get(self.crc, 2)

    @property
    def kinds(self) -> tuple[Packet, ...]:
        return (self, *self.packets)

    @model_validator(mode="after")
    def _fields_fit(self) -> Self:
        marks = [(packet.apid, packet.match) for packet in self.kinds]
        if self.packets and (len(set(marks)) < len(marks) or (None, ()) in marks):
            raise ValueError("each kind of packet needs an apid or a match of its own")
        for packet in self.kinds:
            self._check(packet)
        return self

    def _check(self, packet: Packet) -> None:
        first = len(self.sync_bytes) + SPACE_PACKET_HEADER_BYTES * (packet.apid is not None)
        stop = packet.length_bytes - self.crc_bytes
        names = [field.name for field in packet.fields]
        if stop <= first or any(marker.offset + len(marker.hex) // 2 > stop for marker in packet.match):
            raise ValueError("length_bytes is too small for the header, the match and the CRC")
        for field in packet.fields:
            if field.repeats and not packet.samples:
                raise ValueError(f"field '{field.name}' repeats, but the packet has no samples")
            reach = (packet.samples.count - 1) * packet.samples.stride_bytes if packet.samples and field.repeats else 0
            if any(at < first or 8 * (at + reach) + bit + bits > 8 * stop for at, bit, bits in field.pieces):
                raise ValueError(f"field '{field.name}' lies outside the frame's data, bytes {first} to {stop - 1}")
            if names.count(field.name) > 1:
                raise ValueError(f"two fields are named '{field.name}'")
        for name in self.clock.names.difference(names):
            raise ValueError(f"the clock names '{name}', which is not a field")
