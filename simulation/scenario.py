"""A scenario: what is flown, and how the truth departs from the profile that the estimator is given."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from ..mission.body import Inertia
from ..mission.profile import Profile
from ..mission.schema import Table, Triple, locate, read_toml, validate
from .actuators import Actuators
from .actuators import Gyrodines as Gyrodines
from .faults import BiasDrift, Fault
from .instruments import Instruments
from .laws import BundledLaw, Passive
from .scatter import Scatter

MOST_SAMPLES, LONGEST_S = 2_000_000, 90 * 86_400


class OrbitPlan(Table):
    """Two-line elements, or Keplerian ones taken as SGP4's mean elements at the start. An angle left out is drawn."""

    tle: tuple[str, str] | None = None
    altitude_km: Annotated[float, Field(ge=200, le=5000)] = 400.0
    eccentricity: Annotated[float, Field(ge=0, lt=0.5)] = 0.0005
    inclination_deg: Annotated[float, Field(ge=0, le=180)] = 51.64
    node_deg: float | None = None
    perigee_deg: float = 0.0
    mean_anomaly_deg: float | None = None


class FieldPlan(Table):
    model: Literal["igrf", "dipole", "uniform"] = "igrf"
    dipole_equator_nt: PositiveFloat = 29_400.0  # on the ground
    uniform_gcrs_nt: Triple = (50_000, 0, 0)
    unmodelled_nt: NonNegativeFloat = 40.0


class Drag(Table):
    areas_m2: Triple
    density_kg_m3: PositiveFloat = 2e-12
    centre_of_pressure_m: Triple = (0, 0, 0)


class Panel(Table):
    """One bending mode."""

    mass_kg_m2: PositiveFloat
    frequency_rad_s: Annotated[float, Field(gt=0, le=50)]
    decrement: NonNegativeFloat
    coupling_kg_m2: Triple


class Deployment(Table):
    """The inertia changes evenly to a new one, and the angular momentum is kept."""

    start_s: NonNegativeFloat
    duration_s: NonNegativeFloat = 0.0
    inertia_kg_m2: Inertia


class BodyPlan(Table):
    """Magnet and rods are the profile's, and so is the inertia unless it is given here."""

    inertia_kg_m2: Inertia | None = None
    gravity_gradient: bool = True
    planar: bool = False  # held as on a test stand, free only about Z
    drag: Drag | None = None
    panels: tuple[Panel, ...] = ()
    deployment: Deployment | None = None


class Start(Table):
    """The body starts along `frame`, then turned by `turn_deg`. A rate of one number has its direction drawn."""

    frame: Literal["random", "gcrs", "orbital", "field", "sun"] = "random"
    turn_deg: Triple = (0, 0, 0)
    rate_deg_s: Triple | NonNegativeFloat = (0, 0, 0)
    gimbals_deg: Triple = (0, 0, 0)
    wheels_rpm: tuple[float, ...] = ()  # by default, at rest


class Scenario(Table):
    description: str = ""
    start_time: AwareDatetime
    duration_s: Annotated[float, Field(gt=0, le=LONGEST_S)]
    sample_s: Annotated[float, Field(ge=0.001)]
    step_s: Annotated[float, Field(ge=0.001)] = 0.5  # the longest integration step
    magnetometers: Literal[1, 2] = 1
    mission: Profile
    orbit: OrbitPlan = OrbitPlan()
    field: FieldPlan = FieldPlan()
    body: BodyPlan = BodyPlan()
    actuators: Actuators = Actuators()
    start: Start = Start()
    scatter: Scatter = Scatter()
    instruments: Instruments = Instruments()
    law: BundledLaw = Passive()
    faults: tuple[Fault, ...] = ()

    @property
    def inertia_kg_m2(self) -> Any:
        return self.body.inertia_kg_m2 or self.mission.body.inertia_kg_m2

    @property
    def reported_mission(self) -> Profile:
        """The mission as its telemetry shows it, without the wheels that are not reported."""
        if not (unreported := self.instruments.wheels.unreported):
            return self.mission
        wheels = tuple(wheel for number, wheel in enumerate(self.mission.wheels, 1) if number not in unreported)
        return self.mission.model_copy(update={"wheels": wheels})

    @field_validator("mission", mode="before")
    @classmethod
    def _based_on_a_profile(cls, mission: Any, info: Any) -> Any:
        """A profile's name or file, or a table. With `like`, the table's keys replace those of that profile."""
        mission = {"like": mission} if isinstance(mission, str) else mission
        if not isinstance(mission, dict) or "like" not in mission:
            return mission
        beside = info.context["folder"] / str(mission["like"])
        base = read_toml(locate(beside if beside.is_file() else str(mission["like"]), "profiles"))
        own = {key: value for key, value in mission.items() if key != "like"}
        # Under another name it is another satellite, with a catalogue number of its own.
        return {key: value for key, value in base.items() if key != "norad_id" or "name" not in own} | own

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        if self.inertia_kg_m2 is None:
            raise ValueError("there is no inertia: give body.inertia_kg_m2, here or in the mission")
        if not 1 <= self.duration_s / self.sample_s <= MOST_SAMPLES:
            raise ValueError(f"duration_s over sample_s must be from 1 to {MOST_SAMPLES:,} samples")
        if self.duration_s * sum(1 / (kind.period_s or math.inf) for kind in self.instruments.kinds) > MOST_SAMPLES:
            raise ValueError(f"the instruments' own periods give over {MOST_SAMPLES:,} samples")
        if not 1958 <= self.start_time.year <= 2050:
            raise ValueError("start_time must be from 1958 to 2050")
        if self.law.needs and not getattr(self.actuators, self.law.needs):
            raise ValueError(f"the law '{self.law.name}' needs actuators.{self.law.needs}")
        return self

    @model_validator(mode="after")
    def _fits_its_mission(self) -> Self:
        wheels = self.mission.wheels
        if not all(wheel.axis for wheel in wheels):
            raise ValueError("each of the mission's wheels needs an axis, to be simulated")
        if len(self.start.wheels_rpm) not in (0, len(wheels)):
            raise ValueError(f"start.wheels_rpm needs a speed for each of the mission's {len(wheels)} wheels")
        if max(self.instruments.wheels.unreported, default=0) > len(wheels):
            raise ValueError(f"instruments.wheels.unreported counts from 1 to the mission's {len(wheels)} wheels")
        if getattr(self.law, "unloading_per_s", 0) and not (wheels and self.actuators.max_dipole_a_m2):
            raise ValueError("law.unloading_per_s needs wheels in the mission, and actuators.max_dipole_a_m2")
        if self.law.logged_field and not self.mission.magnetometer:
            raise ValueError("law.logged_field needs a magnetometer in the mission")
        drifts = any(isinstance(fault, BiasDrift) for fault in self.faults)
        if (drifts or self.magnetometers == 2) and not self.mission.magnetometer:
            raise ValueError("bias_drift and magnetometers = 2 need a magnetometer in the mission")
        sources = [channel.source for channel in self.reported_mission.channels]
        for column in {getattr(fault, "column", None) for fault in self.faults}.difference([None, *sources]):
            raise ValueError(f"a fault names the column '{column}', but the mission's are {', '.join(sources)}")
        return self


def load_scenario(scenario: str | Path, changes: dict[str, Any] | None = None) -> Scenario:
    """A bundled scenario by name, or a file. `changes` are laid over its tables."""
    path = locate(scenario, "scenarios")
    return validate(Scenario, _overlaid(read_toml(path), changes or {}), path)


def _overlaid(base: Any, changes: Any) -> Any:
    if isinstance(base, str) and isinstance(changes, dict):  # a mission that was given by name
        base = {"like": base}
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _overlaid(base.get(key), value) for key, value in changes.items()}
