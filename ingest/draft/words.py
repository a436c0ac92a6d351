"""What columns are called. The patterns match a name after `spaced`."""

import re

MAGNETOMETER = r"(?<![a-z])mag|mag\b|mag[xyz]|magnet|mtm|mgm|compass|\btam\b|fluxgate|\bfgm|\bb ?field"
FIELD_HINT = r"\bfield\b|\b[bmh] ?[xyz123]\b"
GYRO = r"gyr|\brates?\b|rate[xyz]|omega|ang\w* (vel|speed)"
RATE_HINT = r"\b[wg] ?[xyz]\b|\bimu\b|\brot|\bspin"
SUN = r"sun|diode|photo|\b(pd|css|fss|ss|sol)\b"
PANEL = r"panel|solar|array|\b(sp|pv|sa|cell|isp|ipv)\b|\bi?(sp|pv)([pmn][xyz]|[xyz][pmn])\b"
WHEEL = r"wheel|whl|\b(rw[asxyz]?|mw)\b(?<! mw)"
COIL = r"mtq|coil|torquer|\btorq\w* rod|dipole|\b(mtb|mtr|mgt|mqt)\b|magn?\w* (moment|act|rod|pwm|duty)"
TRACKER = r"\bstar(?!t)|tracker|\b(st|str|stt|ast|nst)\b"
QUATERNION = r"quat|\bq ?[xyzwsijkr\d]\b|\bq\b"
POSITION = r"\bpos(ition)?\b|gps|gnss|ecef|\beci\b|itr[fs]|teme|^r ?[xyz]\b"

NO_READING = r"te?mp(?!o)|cmd|command|target|goal|desired|setp|\bref|model|igrf|bias|offset|sigma|std|\berr|\bcov"
NO_READING += r"|flag|valid|status|gain|limit|thresh|\bm(in|ax)\b"
OTHER_VECTOR = r"\bacc|accel|\bvel|^[va] ?[xyz]\b|euler|angle|torq|moment|volt|bus ?v|curr|nadir|power"
OF_A_FACE = r"\b[itvp] ?([pmn] ?[xyz]|[xyz] ?[pmn])\b|°|℃|\bdeg ?c\b|\bm[av]\b"  # its current, temperature or voltage
OTHER_SENSOR = f"{GYRO}|{SUN}|{PANEL}|{POSITION}|{QUATERNION}"
NO_RATE = r"torq|moment|volt|bus ?v|curr|euler|power|baud|data rate|bit rate|ang\w* acc"
NO_QUATERNION = f"{MAGNETOMETER}|{GYRO}|{WHEEL}|{SUN}|{PANEL}|{OTHER_VECTOR}"
DERIVED = r"\bcal|filt|\best|corr|\beci\b|ecef|j 2000|inertial|orbit|\bned\b"


def spaced(name: str) -> str:
    """Return a name in lower case, with a space at each change of case and around each number."""
    gaps = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=\d)(?=\D)|(?<=\D)(?=\d)|[_./\[\]()]"
    return " ".join(re.sub(gaps, " ", name).lower().split())
