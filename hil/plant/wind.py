"""Steady wind and Dryden turbulence (MIL-F-8785C).

The gusts are a frozen field that the vehicle moves through. The filters are stepped by the distance
flown and discretised exactly, so their statistics do not depend on the step or the speed.
"""

import math
from typing import NamedTuple

import numpy as np

from gacore import E12, ZERO_VECTOR, State, Vector, norm, rotation
from gacore.elementary import atan2, exp, expm1
from gacore.jit import jitable
from gacore.limits import clamp
from hil.scenario.world import Wind

FOOT = 0.3048
LEAST_AIRSPEED = 1.0
"""m/s. In a hover in still air a frozen field would never change, while real gusts do."""
PAPER_SIGMA, PAPER_LENGTH = Vector(1.06, 1.06, 0.7), Vector(200.0, 200.0, 50.0)

Noise = tuple[float, float, float, float, float]
"""Independent standard normal numbers."""
NO_NOISE: Noise = (0.0, 0.0, 0.0, 0.0, 0.0)


class Air(NamedTuple):
    """The steady wind and the turbulence's figures."""

    steady: Vector
    sigma: Vector
    length: Vector
    wind_at_20ft: float
    """Above zero, `sigma` and `length` follow from this and the height."""
    body_axes: bool
    """The gusts turn with the vehicle, as in the paper. Otherwise they lie along the steady wind."""


class Gusts(NamedTuple):
    """The filters' states, scaled to unit intensity."""

    along: float
    across: tuple[float, float]
    down: tuple[float, float]


def air_for(wind: Wind) -> Air:
    sigma, length = (PAPER_SIGMA, PAPER_LENGTH) if wind.turbulence == "paper" else (wind.sigma, wind.length)
    return Air(
        Vector(*wind.steady_ned) * wind.scale,
        ZERO_VECTOR if wind.turbulence in ("none", "low-altitude") else Vector(*sigma) * wind.scale,
        Vector(*length),
        wind.wind_at_20ft * wind.scale if wind.turbulence == "low-altitude" else 0.0,
        wind.turbulence == "paper",
    )


def developed_gusts(random: np.random.Generator) -> Gusts:
    """A draw from the stationary distribution, so that the wind is at full strength from the start."""
    a, b, c, d, e = random.normal(size=5).tolist()
    return developed_from((a, b, c, d, e))


@jitable
def developed_from(noise: Noise) -> Gusts:
    a, b, c, d, e = noise
    return Gusts(a, (b, (b + c) / 2.0), (d, (d + e) / 2.0))


@jitable
def low_altitude(wind_at_20ft: float, height: float) -> tuple[Vector, Vector]:
    """Intensities (m/s) and scale lengths (m). The standard gives them from 10 to 1000 ft."""
    height = clamp(height, 10.0 * FOOT, 1000.0 * FOOT)
    shear = 0.177 + 0.000823 * height / FOOT
    sigma, length = 0.1 * wind_at_20ft / shear**0.4, height / shear**1.2
    return Vector(sigma, sigma, 0.1 * wind_at_20ft), Vector(length, length, height)


@jitable
def step_wind(air: Air, gusts: Gusts, vehicle: State, noise: Noise, step: float) -> tuple[Gusts, Vector]:
    """The next filter states, and the wind (m/s, NED) that goes with them."""
    sigma, length = air.sigma, air.length
    if air.wind_at_20ft > 0.0:
        sigma, length = low_altitude(air.wind_at_20ft, -vehicle.position.z)
    if norm(sigma) == 0.0:
        return gusts, air.steady
    distance = max(norm(vehicle.velocity - air.steady), LEAST_AIRSPEED) * step
    decay = exp(-distance / length.x)
    gusts = Gusts(
        decay * gusts.along + math.sqrt(1.0 - decay * decay) * noise[0],
        _step_transverse(gusts.across, distance / length.y, noise[1], noise[2]),
        _step_transverse(gusts.down, distance / length.z, noise[3], noise[4]),
    )
    gust = Vector(
        sigma.x * gusts.along, sigma.y * _transverse(gusts.across), sigma.z * _transverse(gusts.down)
    )
    axes = vehicle.attitude if air.body_axes else rotation(E12 * atan2(air.steady.y, air.steady.x))
    return gusts, air.steady + axes.rotate(gust)


@jitable
def _step_transverse(
    state: tuple[float, float], span: float, first: float, second: float
) -> tuple[float, float]:
    """Two equal lags in series. The noise keeps their covariance at [[1, 1/2], [1/2, 1/2]]."""
    lost = -expm1(-span)
    decay, renewed = 1.0 - lost, lost * (2.0 - lost)
    kept = 1.0 - renewed
    own = math.sqrt(renewed)
    shared = (renewed / 2.0 - kept * span) / own
    rest = math.sqrt(max(renewed / 2.0 - kept * span * (1.0 + span) - shared * shared, 0.0))
    return decay * state[0] + own * first, decay * (
        state[1] + span * state[0]
    ) + shared * first + rest * second


@jitable
def _transverse(state: tuple[float, float]) -> float:
    """(1 + sqrt(3) s) / (1 + s)^2 in partial fractions, at unit variance."""
    return (math.sqrt(3.0) * state[0] + (1.0 - math.sqrt(3.0)) * state[1]) / math.sqrt(2.0)
