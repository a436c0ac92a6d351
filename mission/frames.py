"""The profile's [frame]: the layout of binary telemetry."""

from typing import Annotated, Literal, Self

from pydantic import (
    AwareDatetime,
    Field,
    NonNegativeInt,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .schema import Table

SPACE_PACKET_HEADER_BYTES = 6

ByteOrder = Literal["big", "little"]
Hex = Annotated[str, Field(pattern=r"^([0-9A-Fa-f]{2})+$")]
Bit = Annotated[int, Field(ge=0, le=7)]  # 0 is the most significant
NumberOrLabel = Annotated[float | str, Field(union_mode="left_to_right")]  # only an XTCE file has labels
CrcName = Literal[
    "crc8",
    "crc16-ccitt",
    "crc16-xmodem",
    "crc16-x25",
    "crc16-kermit",
    "crc16-modbus",
    "crc16-arc",
    "crc32",
    "crc32c",
    "sum16",
]


class Part(Table):
    offset: NonNegativeInt
    bit: Bit = 0
    bits: Annotated[int, Field(ge=1, le=64)]


class FrameField(Table):
    """A number at `offset`, or in `parts` that are joined most significant first. Offsets count the sync word."""

    name: str
    type: Annotated[str, Field(pattern=r"^([us]([1-9]|[1-5][0-9]|6[0-4])|f32|f64)$")]
    offset: NonNegativeInt | None = None
    bit: Bit = 0
    parts: tuple[Part, ...] = ()
    byte_order: ByteOrder | None = None
    scale: float = 1.0
    add: float = 0.0
    polynomial: tuple[float, ...] = ()  # constant term first
    stride: NonNegativeInt = 0  # bytes to the same field of the frame's next sample
    missing: float | None = None  # the stored number that means no reading
    valid: str | None = None  # another field, which is zero where this one has no reading

    @property
    def bits(self) -> int:
        return int(self.type[1:])

    @property
    def step(self) -> float | None:
        """What one count is worth, where that is the same for all."""
        terms = [*self.polynomial, 0.0, 0.0] if self.polynomial else [self.add, self.scale]
        return None if any(terms[2:]) else terms[1]

    @property
    def pieces(self) -> tuple[Part, ...]:
        return self.parts or (Part(offset=self.offset or 0, bit=self.bit, bits=self.bits),)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.offset is None) == (not self.parts):
            raise ValueError("a field needs either an offset or parts")
        if sum(part.bits for part in self.pieces) != self.bits:
            raise ValueError(f"the parts must add up to the type's {self.bits} bits")
        if self.scale == 0 or (self.polynomial and (self.scale, self.add) != (1, 0)):
            raise ValueError("give a scale that is not 0, or a polynomial, but not both")
        return self


class Constant(Table):
    offset: NonNegativeInt
    hex: Hex


class Packet(Table):
    """One kind of frame. With an `apid`, a CCSDS space packet follows the sync word."""

    length_bytes: Annotated[int, Field(gt=0, le=70_000)] | None = None
    longer: bool = False  # a space packet may run past length_bytes, as far as its header says
    apid: Annotated[int, Field(ge=0, lt=2048)] | None = None
    constants: tuple[Constant, ...] = ()
    where: dict[str, NumberOrLabel] = Field(default_factory=dict)  # the frame is used only if its fields have these
    samples: Annotated[int, Field(ge=1, le=10_000)] = 1
    sample_interval_s: float = 0.0
    fields: tuple[FrameField, ...] = ()


class FrameClock(Table):
    """The epoch, or the start of the `year` field's year, plus each field times its seconds."""

    seconds: Annotated[dict[str, PositiveFloat], Field(min_length=1)]
    epoch: AwareDatetime | None = None
    year: str | None = None


class Frame(Packet):
    """Its own fields describe the only kind of frame; or, with `packets`, are common to all the kinds."""

    kiss: bool = False
    ax25: bool = False
    sync: Hex | None = None
    crc: CrcName | None = None
    crc_from: NonNegativeInt | None = None  # by default, just after the sync word
    crc_byte_order: ByteOrder | None = None
    byte_order: ByteOrder = "big"
    clock: FrameClock | None = None  # without one, frames are dated by their reception
    packets: tuple[Packet, ...] = ()
    xtce: str | None = None
    xtce_checksum: bool = True  # whether a checksum that the XTCE file declares is checked
    decoder: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_ -]*$")] | None = None  # of satnogs-decoders

    @property
    def clock_fields(self) -> list[str]:
        return [*self.clock.seconds, *filter(None, [self.clock.year])] if self.clock else []

    @property
    def sync_bytes(self) -> bytes:
        return bytes.fromhex(self.sync or "")

    @property
    def crc_bytes(self) -> int:
        return 0 if self.crc is None else 1 if self.crc == "crc8" else 4 if "32" in self.crc else 2

    @property
    def kinds(self) -> list[Packet]:
        def completed(packet: Packet) -> Packet:
            common: dict[str, object] = {
                "fields": self.fields + packet.fields,
                "constants": self.constants + packet.constants,
            }
            common |= {"length_bytes": packet.length_bytes or self.length_bytes, "where": self.where | packet.where}
            shared = {"longer", "samples", "sample_interval_s"} - packet.model_fields_set
            common |= {key: getattr(self, key) for key in shared}
            return packet.model_copy(update=common | {"apid": self.apid if packet.apid is None else packet.apid})

        return [completed(packet) for packet in self.packets] or [self]

    @field_validator("xtce")
    @classmethod
    def _beside_the_profile(cls, name: str | None, info: ValidationInfo) -> str | None:
        return str((info.context["folder"] / name).absolute()) if name and info.context else name

    @model_validator(mode="after")
    def _fields_fit(self) -> Self:
        if bool(self.xtce) + bool(self.decoder) + bool(self.fields or self.packets) > 1:
            raise ValueError("give an xtce file, a decoder or fields, but only one of them")
        for value in (value for kind in self.kinds for value in kind.where.values()):
            if isinstance(value, str) and not self.xtce:
                raise ValueError(f"'{value}' in where is not a number, and only an XTCE file gives labels")
        for kind in [] if self.xtce or self.decoder else self.kinds:
            self._check(kind)
        return self

    def _check(self, kind: Packet) -> None:
        if kind.length_bytes is None or not kind.fields:
            raise ValueError("each kind of frame needs length_bytes and fields")
        stop, names = kind.length_bytes - self.crc_bytes, [field.name for field in kind.fields]
        header = len(self.sync_bytes) + (SPACE_PACKET_HEADER_BYTES if kind.apid is not None else 0)
        if max(header, self.crc_from or 0, *(each.offset + len(each.hex) // 2 for each in kind.constants)) > stop:
            raise ValueError(f"the header, the constants and crc_from must lie in the frame's first {stop} bytes")
        for field in kind.fields:
            last_bit = max(8 * part.offset + part.bit + part.bits for part in field.pieces)
            if last_bit + 8 * field.stride * (kind.samples - 1) > 8 * stop:
                raise ValueError(f"field '{field.name}' runs past the frame's {stop} bytes of data")
            if names.count(field.name) > 1:
                raise ValueError(f"two fields are named '{field.name}'")
        if kind.longer and kind.apid is None:
            raise ValueError("only a space packet, with an apid, says how much longer it is")
        for name in {*kind.where, *self.clock_fields, *(field.valid for field in kind.fields)}.difference(
            [*names, None]
        ):
            raise ValueError(f"'{name}' is named by the clock, by where or by valid, but is not a field")
        if kind.samples > 1 and not kind.sample_interval_s:
            raise ValueError("several samples a frame need sample_interval_s")
