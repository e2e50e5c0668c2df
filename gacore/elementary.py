"""The elementary functions that a step calls most, written so that several worlds can take them at once.

From Python each is that of `math`. Compiled, it is a range reduction and a Taylor series, which agree with
`math` to a few units in the last place. The C library's would be a call for each number.
"""

import math
from collections.abc import Callable

import numpy as np

from gacore._compiler import arithmetic, compiled_as, jitable

__all__ = ["atan2", "cos", "exp", "expm1", "log", "remainder", "sin"]

Function = Callable[[float], float]

# Cody and Waite's reduction: a constant in two parts, the first so short that its multiples are exact.
_HALF_PI_HEAD = 1.5707963267341256
_HALF_PI_TAIL = 6.077100506506192e-11
_LOG_TWO_HEAD = 0.6931471803691238
_LOG_TWO_TAIL = 1.9082149292705877e-10

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
"""Adding this rounds a number to a whole one, which is then the lowest bits of the sum."""
_WIDEST_EXPONENT = 708.0
"""Beyond it, `exp` counts as zero or infinite."""
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TAN_SIXTEENTH = math.tan(math.pi / 16.0)
_TAN_EIGHTH = math.tan(math.pi / 8.0)
_TAN_THREE_SIXTEENTHS = math.tan(3.0 * math.pi / 16.0)

# Each series' coefficients, in the square of its argument unless said otherwise.
_SINE = tuple((-1.0) ** n / math.factorial(2 * n + 1) for n in range(1, 9))
_COSINE = tuple((-1.0) ** n / math.factorial(2 * n) for n in range(1, 9))
_EXPONENTIAL = tuple(1.0 / math.factorial(n) for n in range(2, 14))
"""In the argument itself."""
_ARC_TANGENT = tuple((-1.0) ** n / (2 * n + 1) for n in range(1, 13))
_AREA_TANGENT = tuple(1.0 / (2 * n + 1) for n in range(1, 13))


def _in_python(plain: Function) -> Callable[[Function], Function]:
    """Makes a function that is `plain` in Python, and the decorated one in compiled code."""
    return lambda compiled: compiled_as(plain, compiled)


@arithmetic
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the even and the odd powers apart, which halves the chain of dependent steps."""
    square = x * x
    even = coefficients[-2]
    odd = coefficients[-1]
    for index in range(len(coefficients) - 4, -1, -2):
        even = even * square + coefficients[index]
        odd = odd * square + coefficients[index + 1]
    return even + odd * x


@jitable
def _bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@jitable
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@jitable
def _sine(x: float, quarters_ahead: int) -> float:
    rounded = x * (2.0 / math.pi) + _ROUNDER
    quarters = rounded - _ROUNDER
    rest = x - quarters * _HALF_PI_HEAD - quarters * _HALF_PI_TAIL
    square = rest * rest
    sine = rest + rest * square * _polynomial(_SINE, square)
    cosine = 1.0 + square * _polynomial(_COSINE, square)
    quadrant = _bits(rounded) + quarters_ahead
    value = cosine if quadrant & 1 else sine
    return -value if quadrant & 2 else value


@_in_python(math.sin)
def sin(x: float) -> float:
    """The sine. Compiled, it is exact to rounding up to a million radians."""
    return _sine(x, 0)


@_in_python(math.cos)
def cos(x: float) -> float:
    """The cosine, likewise."""
    return _sine(x, 1)


@jitable
def _exponential(x: float) -> tuple[float, float]:
    """A power of two p and a small number s, with exp(x) = p (1 + s)."""
    rounded = x * (1.0 / math.log(2.0)) + _ROUNDER
    doublings = rounded - _ROUNDER
    rest = x - doublings * _LOG_TWO_HEAD - doublings * _LOG_TWO_TAIL
    power = _from_bits((_bits(rounded) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    small = rest + rest * rest * _polynomial(_EXPONENTIAL, rest)
    if abs(x) > _WIDEST_EXPONENT:
        return (math.inf, 1.0) if x > 0.0 else (0.0, 0.0)
    return power, small


@_in_python(math.exp)
def exp(x: float) -> float:
    """The exponential of a number."""
    power, small = _exponential(x)
    return power + power * small


@_in_python(math.expm1)
def expm1(x: float) -> float:
    """`exp(x) - 1`, exact for a small x too."""
    power, small = _exponential(x)
    return (power - 1.0) + power * small


@_in_python(math.log)
def log(x: float) -> float:
    """The natural logarithm. Compiled, it is only for numbers from 1e-300 to 1e300."""
    doublings = (_bits(x) - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    near_one = _from_bits(_bits(x) - (doublings << _MANTISSA_BITS))
    ratio = (near_one - 1.0) / (near_one + 1.0)
    square = ratio * ratio
    area_tangent = ratio + ratio * square * _polynomial(_AREA_TANGENT, square)
    return doublings * _LOG_TWO_HEAD + (2.0 * area_tangent + doublings * _LOG_TWO_TAIL)


def _arc_tangent(y: float, x: float) -> float:
    """Symmetry brings the angle within 0 to pi / 4, and the addition theorem within pi / 16 of 0."""
    smaller = min(abs(x), abs(y))
    larger = max(abs(x), abs(y))
    base = 0.0
    slope = 0.0
    if smaller > _TAN_SIXTEENTH * larger:
        base = math.pi / 8.0
        slope = _TAN_EIGHTH
    if smaller > _TAN_THREE_SIXTEENTHS * larger:
        base = math.pi / 4.0
        slope = 1.0
    ratio = (smaller - slope * larger) / (larger + slope * smaller) if larger != 0.0 else 0.0
    square = ratio * ratio
    angle = base + (ratio + ratio * square * _polynomial(_ARC_TANGENT, square))
    if abs(y) > abs(x):
        angle = math.pi / 2.0 - angle
    if math.copysign(1.0, x) < 0.0:
        angle = math.pi - angle
    return math.nan if math.isnan(x + y) else math.copysign(angle, y)


_atan2 = compiled_as(math.atan2, _arc_tangent)


@jitable
def atan2(y: float, x: float) -> float:
    """The angle of the point (x, y), within plus or minus pi. Compiled, it is only for finite numbers."""
    return _atan2(y, x)


@jitable
def remainder(x: float, period: float) -> float:
    """`x % period`, to the rounding of x."""
    return x - period * float(np.floor(x / period))
