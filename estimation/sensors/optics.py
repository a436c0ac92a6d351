"""Model what the optical sensors share: their tilt, and the earthshine on them."""

import functools
from typing import Any

import numpy as np

from ...mission.sensors import OpticalSensor
from ...numerics.compiled import internal
from ...numerics.vectors import Array, Vector, add_scaled, dot, norm, perpendicular_pair, scale, unit, vector_at
from ...physics.albedo import MEAN_ALBEDO, earthshine_table
from ...physics.rotations import to_body, to_gcrs
from ...physics.sensors import tilted
from ..parameters import Parameters
from ..parts import Prior, Screening, SlowError, Variables
from ..references import EARTHSHINE, References
from .interface import Face
from .rows import DEGREE, View

FRAME_SIZE = 9
# The cosines at which a response may leave its model. They are closest at grazing incidence, where models differ most.
_RESPONSE_COSINES = (0.0, 0.08, 0.18, 0.32, 0.5, 0.75, 1.0)
RESPONSE_POINTS = len(_RESPONSE_COSINES) - 2
SURELY_DIRECT = 0.45  # of full scale: more than earthshine alone can give
EARTHSHINE_SCATTER = 0.05  # assumed: the share of reflected light that the albedo's states cannot follow
BEYOND_REASON = 10  # times its scale: the saturation of a sensor whose profile gives none
DARK_SHARE = 0.1  # of full scale
# The albedo's error in a direction of GCRS is that direction's dot product with the state.
ALBEDO: Variables = {
    "earth.albedo": Prior(MEAN_ALBEDO, 0.1),
    "albedo_error": SlowError(3, memory_s=200.0, typical=0.08, floor=0.02),
}
_SCALE_SHARE = 0.15  # assumed: the sigma of a stated full scale
FAULT_SHARE = 0.5  # and of one that is dim, shaded or dead
_SLACK_DEG = 5.0  # a fitted direction may be this far from the profile's, besides three of its sigmas
_RADIUS_STEP_KM = 1.0  # orbits this alike share a table


def frame(normal: tuple[float, float, float]) -> Array:
    """Return a direction and its two perpendiculars."""
    return np.concatenate([normal, *perpendicular_pair(np.array(normal))])


def response_table(references: References, usable_deg: float, half_fov_deg: float) -> Array:
    radius_km = np.linalg.norm(references.position_gcrs_km, axis=1).mean()
    return _table(_RADIUS_STEP_KM * round(radius_km / _RADIUS_STEP_KM), usable_deg, half_fov_deg)


_table = functools.lru_cache(maxsize=64)(earthshine_table)


def face_priors(face: Face, searched: bool = False) -> Variables:
    """Return the priors of a face's full scale, dark level and tilt.

    A scale that was guessed from the data has a sigma of its own, and the search must find it too.
    """
    scale_sigma = face.settings.full_scale_sigma
    return {
        f"{face.name}.full_scale": Prior(
            face.full_scale,
            scale_sigma or _SCALE_SHARE * face.full_scale,
            searched or bool(scale_sigma),
            fault_sigma=FAULT_SHARE * face.full_scale,
        ),
        f"{face.name}.dark": Prior(face.settings.dark, 0.03 * face.full_scale),
        f"{face.name}.tilt_deg": Prior((0, 0), face.settings.normal_sigma_deg),
    }


def face_screening(face: Face) -> Screening:
    dim = face.settings.dark + DARK_SHARE * face.full_scale
    return Screening([face.name], face.settings.saturation or BEYOND_REASON * face.full_scale, lambda each: each < dim)


def describe_face(face: Face, parameters: Parameters) -> dict[str, Any]:
    normal = tilted(face.normal, parameters[f"{face.name}.tilt_deg"])
    return {"column": face.settings.column, "normal": normal, "cosine_limit_deg": face.usable_deg}


def is_tilted_far(name: str, settings: OpticalSensor, parameters: Parameters) -> bool:
    return bool(np.linalg.norm(parameters[f"{name}.tilt_deg"]) > _SLACK_DEG + 3 * settings.normal_sigma_deg)


@internal
def tilted_normal(own_frame: Array, x: Array, tilt: int) -> Vector:
    normal = add_scaled(vector_at(own_frame, 0), DEGREE * x[tilt], vector_at(own_frame, 3))
    return unit(add_scaled(normal, DEGREE * x[tilt + 1], vector_at(own_frame, 6)))


@internal
def put_tilt(row: Array, tilt: int, own_frame: Array, normal: Vector, gradient: Vector) -> None:
    """Write the derivatives by the two tilt angles, from the prediction's gradient by the normal."""
    across = add_scaled(gradient, -dot(gradient, normal), normal)
    row[tilt] = DEGREE * dot(across, vector_at(own_frame, 3))
    row[tilt + 1] = DEGREE * dot(across, vector_at(own_frame, 6))


@internal
def response_error(cosine: float, x: Array, first: int, full_scale: float, row: Array) -> tuple[float, float]:
    """Return the share of full scale by which the response leaves its model, and that share's slope by the cosine.

    It is zero at the ends, and runs straight between the parameters from `first` on. Their derivatives go in the row.
    """
    error, slope = 0.0, 0.0
    for number in range(RESPONSE_POINTS):
        low, peak, high = _RESPONSE_COSINES[number], _RESPONSE_COSINES[number + 1], _RESPONSE_COSINES[number + 2]
        if low < cosine < high:
            rise = 1 / (peak - low) if cosine < peak else 1 / (peak - high)
            weight = 1 + rise * (cosine - peak)
            error, slope = error + weight * x[first + number], slope + rise * x[first + number]
            row[first + number] = full_scale * weight
    return error, slope


@internal
def earthshine(view: View, normal: Vector, table: Array) -> tuple[float, Vector, Vector]:
    """Return the share of full scale that a white Earth would give, and its gradient by the normal.

    The third result is roughly the direction in GCRS of the ground that gives it.
    """
    shine_gcrs = vector_at(view.references, EARTHSHINE)
    shine_body = to_body(view.q, unit(shine_gcrs))
    response, slope = _look_up(table, dot(normal, shine_body))
    ground_gcrs = unit(add_scaled(to_gcrs(view.q, normal), 1.5, unit(shine_gcrs)))
    return norm(shine_gcrs) * response, scale(norm(shine_gcrs) * slope, shine_body), ground_gcrs


@internal
def _look_up(table: Array, cosine: float) -> tuple[float, float]:
    """Return a value and its slope, from a table at even steps from -1 to 1."""
    per_unit = (len(table) - 1) / 2
    place = (cosine + 1) * per_unit
    below = min(int(place), len(table) - 2) if place > 0 else 0
    rise = table[below + 1] - table[below]
    return table[below] + (place - below) * rise, rise * per_unit
