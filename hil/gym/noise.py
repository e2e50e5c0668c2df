"""Random numbers that a compiled step draws for itself, each from an episode's key and a counter.

They come from SplitMix64 (Steele, Lea and Flood, 2014) and the Box-Muller transform. No world's numbers
depend on another's, or on the order in which the worlds are stepped.
"""

import math
from typing import Any

import numpy as np

from gacore.elementary import cos, log, sin
from gacore.jit import jitable, replaced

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
def drawn(like: tuple[float, ...], pair: Any, key: int, counter: int) -> tuple[float, ...]:
    """As many numbers as `like` has, from `uniform_pair` or `normal_pair`, using a counter for each two."""
    for index in range(0, len(like), 2):
        first, second = pair(key, counter + index // 2)
        like = replaced(like, index, first)
        if index + 1 < len(like):
            like = replaced(like, index + 1, second)
    return like
