"""Model a rate that is constant but for a random walk. It assumes nothing, so it is the model of last resort."""

import pandas as pd

from ...numerics.compiled import internal
from ...numerics.vectors import AXES, Array, scale, vector_at
from ...physics.rotations import Quaternion, from_rotation_vector, right_jacobian_times, to_body, turned
from ..references import TIME_S, References
from ..state import ATTITUDE, RATE
from .interface import ANGLE_WALK, RATE_WALKS, MotionModel, Walk
from .manoeuvres import BEND_SHARE, manoeuvre_walks
from .step import SHAPED, Sample, Step, arrive, set_column, set_identity

_BEND_WALK = {"bend_walk_share": Walk(ATTITUDE, SHAPED, floor=BEND_SHARE, typical=BEND_SHARE)}


@internal
def propagate(start: Sample, end: Sample, constants: Array, q: Quaternion, x: Array, step: Step) -> None:
    rate, step_s = vector_at(x, RATE), end.references[TIME_S] - start.references[TIME_S]
    turn = scale(step_s, rate)
    arrive(step, turned(q, turn), rate)
    if step.transition.shape[1]:
        set_identity(step.transition)
        rotation = from_rotation_vector(turn)
        for j in range(3):
            set_column(step.transition, ATTITUDE + j, to_body(rotation, AXES[j]))
            set_column(step.transition, RATE + j, scale(step_s, right_jacobian_times(turn, AXES[j])))


class ConstantRate(MotionModel):
    name, kernel = "constant_rate", staticmethod(propagate)
    in_words = "constant rate"
    # Assumed. It has no physics and its walks may have any size, so a model that fits nearly as well is far likelier.
    prior_cost = 16.0
    searched = (1e-7, 2e-6, 3e-5, 4e-4, 5e-3, 6e-2)

    def walks(self) -> dict[str, Walk]:
        return RATE_WALKS | ANGLE_WALK | (_BEND_WALK if self.profile.gyro else {})

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        """Return process noise that is high through the manoeuvres that a gyro shows, and so can be low elsewhere."""
        walks = manoeuvre_walks(self.profile, table, references.time_s)
        return super().inputs(table, references) if walks is None else walks
