"""Each kind of sensor has a module here."""

from ...mission.profile import Profile
from .gyro import Gyro
from .horizon import HorizonSensor
from .interface import Sensor
from .magnetometer import Magnetometer
from .panel import Panels
from .star_tracker import StarTracker
from .sun import SunSensor
from .sun_vector import SunVector

# The search starts from the first of these that reads a direction.
KINDS: list[type[Sensor]] = [
    Magnetometer,
    StarTracker,
    SunVector,
    SunSensor,
    Panels,
    HorizonSensor,
    Gyro,
]


def sensors_of(profile: Profile) -> list[Sensor]:
    return [sensor for kind in KINDS for sensor in kind.of(profile)]
