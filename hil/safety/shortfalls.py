"""Where a vehicle can fly a course's path, but cannot turn its fuselage as the scenario asks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import gacore
from gacore import Course, Demand
from gacore.airframe_model import AirframeModel
from hil.scenario.course import Attitude
from hil.scenario.model import Limits

_NOTABLE_ERROR_DEG = 2.0
"""Of the attitude. Less is lost in what feedback adds."""
_NO_ACCELERATION = 1e-6
"""rad/s2."""

Demands = list[tuple[float, Demand]]


class Shortfall(NamedTuple):
    """One way in which the flight would differ from the scenario, in still air."""

    found: str
    misses_a_limit: bool


def shortfalls(
    airframe: AirframeModel, course: Course, attitude: Attitude, limits: Limits
) -> list[Shortfall]:
    """For a course that `check_course` has passed."""
    demands = list(gacore.demands(airframe, course))
    return [*_of_attitude(demands, attitude, limits), *_of_heading(demands, limits)]


def _of_attitude(demands: Demands, attitude: Attitude, limits: Limits) -> Iterator[Shortfall]:
    times, errors = np.array([(time, math.degrees(demand.attitude_error)) for time, demand in demands]).T
    limit = limits.attitude_error_deg
    rms = math.sqrt(np.mean(errors[times >= min(limits.score_from, times[-1])] ** 2))
    misses_limit = limit is not None and rms > limit
    if misses_limit or (attitude.mode != "free" and errors.max() > _NOTABLE_ERROR_DEG):
        worst = int(errors.round(1).argmax())
        found = (
            f"the vehicle cannot push sideways as far or as fast as the attitude needs, and misses that by "
            f"{errors[worst]:.0f} deg at {times[worst]:.1f} s and by {rms:.1f} deg RMS"
        )
        yield Shortfall(
            found + (f"; limits.attitude_error_deg is {limit:g}" if misses_limit else ""), misses_limit
        )


def _of_heading(demands: Demands, limits: Limits) -> Iterator[Shortfall]:
    """By the angle lost in one unbroken want of torque. The RMS that feedback leaves is not known."""
    step = demands[1][0] - demands[0][0]
    rate = angle = 0.0
    for time, demand in demands:
        if abs(demand.twist_lacking) < _NO_ACCELERATION:
            rate = angle = 0.0
        rate += demand.twist_lacking * step
        angle += rate * step
        if math.degrees(abs(angle)) > limits.heading_error_deg:
            found = (
                f"the vehicle lacks the torque for its heading, which by {time:.1f} s is off by more than "
                f"{limits.heading_error_deg:g} deg"
            )
            yield Shortfall(found, False)
            return
