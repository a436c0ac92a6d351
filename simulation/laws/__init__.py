"""Control laws, one module each."""

from typing import Annotated

from pydantic import Field

from .b_dot import BDot
from .gyrodine import GyrodineControl
from .interface import Command, Passive, Situation
from .pointing import Pointing
from .rate_feedback import RateFeedback
from .rate_free import RateFree
from .relay import Relay
from .slew import Slew
from .triad_feedback import TriadFeedback

BundledLaw = Annotated[
    Passive | BDot | RateFeedback | TriadFeedback | RateFree | Relay | GyrodineControl | Slew | Pointing,
    Field(discriminator="name"),
]

__all__ = ["BundledLaw", "Command", "Passive", "Situation"]
