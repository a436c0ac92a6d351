"""Pack a pass's sensors or motion models into plain arrays that a kernel can walk through.

A part's kernel sees only its own vector `x`: the driving states, the time offset, and from OWN on the variables that
it declared, in that order. Its derivatives go in rows of the same layout.
"""

from typing import NamedTuple

from ..numerics.compiled import inlined
from ..numerics.vectors import Array
from .state import DRIVING

TIME_OFFSET, OWN = DRIVING, DRIVING + 1
INPUTS, CONSTANTS, SLOTS, CHANNELS = range(4)  # the columns of `edges`


class Packed(NamedTuple):
    addresses: Array  # of each part's kernel
    edges: Array  # row n has where part n's share of each array starts, and row n + 1 where it ends
    inputs: Array  # a row a sample
    constants: Array
    slots: Array  # for each entry of `x`, its place among all the states and then all the parameters


@inlined
def share(packed: Packed, number: int, kind: int) -> slice:
    return slice(packed.edges[number, kind], packed.edges[number + 1, kind])


@inlined
def gather(packed: Packed, number: int, values: Array, x: Array) -> int:
    """Fill in a part's `x` from the states and parameters, and return its length."""
    slots = packed.slots[share(packed, number, SLOTS)]
    for j in range(len(slots)):
        x[j] = values[slots[j]]
    return len(slots)
