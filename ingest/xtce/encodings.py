"""XTCE's parameter types: how many bits each takes, and what number those hold."""

import math
from typing import Any
from xml.etree.ElementTree import Element

from ..frames.crc import CATALOGUE
from .definitions import fixed_value, integer, is_true

_LETTERS = {"unsigned": "u", "signed": "s", "twosComplement": "s", "twosCompliment": "s"}
_LETTERS |= {"IEEE754": "f", "IEEE754_1985": "f"}
_DEFAULTS = {"IntegerDataEncoding": ("unsigned", 8), "FloatDataEncoding": ("IEEE754", 32)}
_LIMITS = {"minInclusive": ">=", "minExclusive": ">", "maxInclusive": "<=", "maxExclusive": "<"}
_HIGHEST_POWER = 20
_UNKNOWN = Element("unknown")


def size_in_bits(kind: Element) -> int | None:
    """Return an encoding's size in bits, or None where it varies or is not given."""
    encoding = _encoding(kind)
    if encoding.tag in _DEFAULTS:
        return integer(encoding.get("sizeInBits", str(_DEFAULTS[encoding.tag][1])))
    size = encoding.find("SizeInBits")
    return fixed_value(size if size is None or size.find("Fixed") is None else size.find("Fixed"))


def labels_of(kind: Element) -> dict[str, list[tuple[float, float]]]:
    """Return, for each label of an enumeration or a boolean, the ranges of raw values that have it."""
    labels: dict[str, list[tuple[float, float]]] = {}
    if kind.tag == "BooleanParameterType":
        zero, others = [(0.0, 0.0)], [(-math.inf, -1.0), (1.0, math.inf)]
        labels = dict.fromkeys(("false", "False", "0"), zero) | dict.fromkeys(("true", "True", "1"), others)
        return labels | {kind.get("zeroStringValue", "False"): zero, kind.get("oneStringValue", "True"): others}
    for each in kind.findall("EnumerationList/Enumeration"):
        lowest = each.get("value", "")
        labels.setdefault(each.get("label", ""), []).append((integer(lowest), integer(each.get("maxValue", lowest))))
    return labels


def unit_of(kind: Element) -> str:
    """That of the calibrated value; empty unless it is one plain unit."""
    units = [each for each in kind.findall("UnitSet/Unit") if each.get("form", "calibrated") == "calibrated"]
    plain = len(units) == 1 and all(units[0].get(key, "1") in ("1", "1.0") for key in ("power", "factor"))
    return (units[0].text or "").strip() if plain else ""


def valid_range(kind: Element) -> list[tuple[str, float, bool]]:
    """Each operator and limit that a valid value meets, and whether that is the calibrated value."""
    limits, flag = kind.find("ValidRange"), "validRangeAppliesToCalibrated"  # XTCE 1.1 has the flag on the type
    if limits is None:
        return []
    calibrated = is_true(limits, flag, is_true(kind, flag, True))
    return [(_LIMITS[key], float(value), calibrated) for key, value in limits.attrib.items() if key in _LIMITS]


def number_layout(kind: Element, bit: int, bits: int, raw: bool) -> dict[str, Any]:
    """The keys of a frame's field. Raises ValueError, with the rest of a sentence, for what they cannot say."""
    encoding = _encoding(kind)
    spelt = encoding.get("encoding", _DEFAULTS.get(encoding.tag, ("text or binary",))[0])
    letter = _LETTERS.get(spelt) if encoding.tag in _DEFAULTS else None
    if any(each.tag == "FromBinaryTransformAlgorithm" for each in encoding):
        raise ValueError("is decoded by an algorithm, which is not run")
    if not letter or not 0 < bits <= 64 or (letter == "f" and bits not in (32, 64)):
        raise ValueError(f"is {spelt} of {bits} bits, which is not read")
    layout = {"type": f"{letter}{bits}", "polynomial": [] if raw else _polynomial(kind, encoding)}
    significances = _byte_significances(encoding, bits)
    backwards = encoding.get("bitOrder") == "leastSignificantBitFirst"
    if not backwards and significances == sorted(significances, reverse=True):
        return layout | {"offset": bit // 8, "bit": bit % 8, "byte_order": "big"}
    if bits % 8 and bits > 8 and significances != sorted(significances, reverse=True):
        raise ValueError(f"has {bits} bits in another byte order, which can be read in two ways")
    if backwards and significances != sorted(significances, reverse=True):
        raise ValueError("has both its bits and its bytes in another order, which can be read in two ways")
    # Most significant first: single bits from the last, or whole bytes by their significance.
    places = [(bit + n, 1) for n in reversed(range(bits))] if backwards else []
    places = places or [(bit + 8 * significances.index(rank), 8) for rank in sorted(significances, reverse=True)]
    return layout | {"parts": [{"offset": first // 8, "bit": first % 8, "bits": width} for first, width in places]}


def checksum_name(check: Element) -> str | None:
    """The profile's name for an ErrorDetectCorrect, if it has one."""
    if (total := check.find("Checksum")) is not None:
        return "sum16" if total.get("name") == "sum16" else None
    crc = check.find("CRC")
    if crc is None or int(crc.get("bitsFromReference", 0)) or not crc.findtext("Polynomial"):
        return None
    polynomial, first, last = (
        int(crc.findtext(name) or "0", 16) for name in ("Polynomial", "InitRemainder", "FinalXOR")
    )
    width = int(crc.get("width", 16))
    declared = (width, polynomial % 2 ** min(width, 64), first, is_true(crc, "reflectData"), last)
    return next((name for name, each in CATALOGUE.items() if each == declared), None)


def _encoding(kind: Element) -> Element:
    found = (each for each in (*kind, *kind.findall("Encoding/*")) if each.tag.endswith("DataEncoding"))
    return next(found, _UNKNOWN)


def _byte_significances(encoding: Element, bits: int) -> list[int]:
    """Return the significances of the bytes as they are sent; 0 is the least."""
    count, order = -(-bits // 8), encoding.get("byteOrder", "mostSignificantByteFirst")
    listed = [int(each.get("byteSignificance", "")) for each in encoding.findall("ByteOrderList/Byte")]
    named = {"mostSignificantByteFirst": [*range(count)][::-1], "leastSignificantByteFirst": [*range(count)]}
    significances = listed or named.get(order) or [int(each) for each in order.split(",")]
    if count > 1 and sorted(significances) != [*range(count)]:
        raise ValueError("has a byte order that does not fit its size")
    return significances if count > 1 else [0]


def _polynomial(kind: Element, encoding: Element) -> list[float]:
    """Combine a parameter's calibrator with a time's scale and offset, as a polynomial with the constant term first."""
    calibrators = [each for each in kind.iter() if each.tag.endswith("Calibrator") and each.tag != "DefaultCalibrator"]
    for other in (each.tag for each in calibrators if each.tag != "PolynomialCalibrator"):
        raise ValueError(f"has a {other}, which is not read")
    terms = [(float(each.get("exponent", "")), float(each.get("coefficient", ""))) for each in encoding.iter("Term")]
    if any(power not in range(_HIGHEST_POWER + 1) for power, _ in terms) or (calibrators and not terms):
        raise ValueError("has a polynomial that is not read")
    degree = int(max((power for power, _ in terms), default=-1))
    polynomial = [sum((factor for power, factor in terms if power == n), 0.0) for n in range(degree + 1)]
    time = kind.find("Encoding")
    if time is not None and ("scale" in time.attrib or "offset" in time.attrib):
        polynomial = [float(time.get("scale", 1)) * factor for factor in polynomial or [0.0, 1.0]]
        polynomial[0] += float(time.get("offset", 0))
    return polynomial
