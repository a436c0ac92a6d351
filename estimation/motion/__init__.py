"""Each motion model has a module here. A trajectory names them by their places in this list."""

from ...mission.profile import Profile
from .constant_rate import ConstantRate
from .held import HeldInertial, HeldOrbital, HeldSun
from .interface import MotionModel
from .rigid_body import CHANGED_INERTIA_GROUP as CHANGED_INERTIA_GROUP
from .rigid_body import INERTIA_GROUP as INERTIA_GROUP
from .rigid_body import ChangedBody, RigidBody
from .steady_spin import PLAIN_TURNS as PLAIN_TURNS
from .steady_spin import SteadySpin
from .steady_spin import axis_wanders as axis_wanders
from .steady_spin import fastest_precession_rad_s as fastest_precession_rad_s

MODELS: list[type[MotionModel]] = [
    ConstantRate,
    RigidBody,
    SteadySpin,
    HeldOrbital,
    HeldInertial,
    HeldSun,
    ChangedBody,
]
CHANGED_BODY = ChangedBody.name  # it is proposed from a fit, and so is not among the free motions that are searched
HOLDS = [model.name for model in MODELS if model.is_held]
FREE_MOTIONS = [model.name for model in MODELS if not model.is_held and model.name != CHANGED_BODY]
SPINS = [model.name for model in MODELS if model.is_spin]
DYNAMIC = [model.name for model in MODELS if model.is_dynamic]
LAST_RESORT = ConstantRate.name  # it can follow any motion
IN_WORDS = {model.name: model.in_words for model in MODELS}
# The values of `motion_model` in calibration.json, which is older than `motion_models` and has only these two.
BY_OLDER_NAME = {"dynamic": RigidBody.name, "constant_rate": ConstantRate.name}


def older_name(name: str) -> str:
    return "dynamic" if name in DYNAMIC else "constant_rate"


def models_of(profile: Profile) -> list[MotionModel]:
    return [model(profile) for model in MODELS]
