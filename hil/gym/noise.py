"""Random numbers that a compiled step draws for itself, each from an episode's key and a counter.

They come from SplitMix64 (Steele, Lea and Flood, 2014) and the Box-Muller transform. No world's numbers
depend on another's, or on the order in which the worlds are stepped.
"""

import math
from typing import Any

import numpy as np

from gacore.elementary import cos, log, sin
from gacore.jit import jitable
from hil.sim.direct_step import Rows

_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)
_HALF_WORD = 32


@jitable
def random_bits(key: Any, counter: Any) -> Any:
    """Number `counter` of the sequence that is seeded with `key`. All three are uint64, or arrays of them."""
    bits = key + (counter + np.uint64(1)) * _GOLDEN_STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))


@jitable
def uniform_pair(key: int, counter: int) -> tuple[float, float]:
    """Two numbers between 0 and 1, and never at either end."""
    bits = random_bits(np.uint64(key), np.uint64(counter))
    high = int(bits >> np.uint64(_HALF_WORD))
    low = int(bits & np.uint64(2**_HALF_WORD - 1))
    return (np.int64(high) + 0.5) * 2.0**-_HALF_WORD, (np.int64(low) + 0.5) * 2.0**-_HALF_WORD


@jitable
def normal_pair(key: int, counter: int) -> tuple[float, float]:
    """Two independent standard normal numbers."""
    first, second = uniform_pair(key, counter)
    radius = math.sqrt(-2.0 * log(first))
    return radius * cos(math.tau * second), radius * sin(math.tau * second)


@jitable
def fill_row(table: Rows, pair: Any, key: int, counter: int) -> int:
    """Fill a table's only row from `uniform_pair` or `normal_pair`, and return the next free counter."""
    width = table.shape[1]
    for column in range(0, width, 2):
        first, second = pair(key, counter + column // 2)
        table[0, column] = first
        if column + 1 < width:
            table[0, column + 1] = second
    return counter + (width + 1) // 2
