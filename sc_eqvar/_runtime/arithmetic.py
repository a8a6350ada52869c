"""Small parts of kernels."""

import numpy as np

from .._types import Array
from .jit import inlined, summing


@inlined
def whole_power(base: float, exponent: int) -> float:
    """By squaring. Counts below 8, which nearly all are, take no branch that depends on them."""
    result = 1.0
    while True:
        for _ in range(3):
            result *= (exponent & 1) * base + (1 - (exponent & 1))
            base, exponent = base * base, exponent >> 1
        if not exponent:
            return result


@summing
def dot(one: Array, other: Array) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@summing
def single_dot(one: Array, other: Array) -> np.float32:
    """In single precision, which takes half of the time."""
    total = np.float32(0)
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@summing
def single_sum(values: Array) -> np.float32:
    total = np.float32(0)
    for k in range(len(values)):
        total += values[k]
    return total
