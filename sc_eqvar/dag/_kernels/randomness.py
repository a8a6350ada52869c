"""Random numbers for steps that need an unknown number of them. `stream[0]` is the state of SplitMix64."""

import numpy as np

from ..._runtime.jit import inlined, subroutine
from ..._types import Array


@subroutine
def uniform(stream: Array) -> float:
    """Strictly between 0 and 1."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (stream[0] ^ (stream[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def below(stream: Array, limit: int) -> int:
    return int(uniform(stream) * limit)


@subroutine
def normal(stream: Array) -> float:
    return np.sqrt(-2 * np.log(uniform(stream))) * np.cos(2 * np.pi * uniform(stream))


@subroutine
def student_factor(stream: Array, df: int) -> float:
    """Turns normal variables into Student's t, for an even `df`."""
    product = 1.0
    for _ in range(df // 2):
        product *= uniform(stream)
    return np.sqrt(df / (-2 * np.log(product)))
