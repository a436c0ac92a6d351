"""Large arrays that serve one round after another. Fresh memory would cost as much as the arithmetic done in it."""

import ctypes
import math
import sys

import numpy as np

from .vectors import Array

_CACHE_LINE = 8  # floats


class Buffers:
    def __init__(self) -> None:
        self._held: dict[str, Array] = {}
        self._parts: dict[int, Buffers] = {}

    def part(self, number: int) -> "Buffers":
        """Return a separate set of buffers, for work that goes on beside other work."""
        return self._parts.setdefault(number, Buffers())

    def take(self, name: str, *shape: int) -> Array:
        """An array with whatever was left in it. It is overwritten once this name is taken again."""
        size = math.prod(shape)
        if len(self._held.get(name, ())) < size + _CACHE_LINE:
            self._held.pop(name, None)
            self._held[name] = np.empty(size + size // 16 + _CACHE_LINE)  # a later round may use a few more readings
        held = self._held[name]
        start = -held.ctypes.data // held.itemsize % _CACHE_LINE
        return held[start : start + size].reshape(shape)

    def zeros(self, name: str, *shape: int) -> Array:
        array = self.take(name, *shape)
        array.fill(0.0)
        return array


def release_free_memory() -> None:
    """Give freed memory back to the system. glibc keeps it for each thread, and the threads' shares add up."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
