"""The one supervisor, sample by sample."""

import math

import pytest

from gacore import ZERO_VECTOR, Bivector, ControlLoop, Motion, Observation, Observers, State, Vector
from hil.safety.limits import explain, safety_limits, watched
from hil.safety.supervisor import EVERY_DUTY, SupervisedMoment, first_breach, first_memory, supervise
from tests.support.bench import scenario

ALOFT = Vector(0.0, 0.0, -3.0)
FAR = Vector(1e3, 0.0, -3.0)


def reasons_for(*moments):
    """What is said after each (state, wanted position)."""
    flown = scenario()
    airframe = flown.vehicle.airframe_model()
    limits = safety_limits(flown.safety, watched(airframe, flown.controller), ZERO_VECTOR, False)
    memory, reasons = first_memory(airframe, limits), []
    loop = ControlLoop(airframe, flown.controller.build(airframe), Observers())
    for index, (state, wanted) in enumerate(moments):
        now, seen = index * 0.01, Observation(index * 0.01, state)
        sample = SupervisedMoment(
            now, now, state, state, seen, Motion(wanted), False, loop.actuation, EVERY_DUTY
        )
        memory, findings = supervise(airframe, limits, memory, sample)
        reasons.append(explain(limits, first_breach(findings)))
    return reasons


@pytest.mark.parametrize(
    ("state", "wanted", "key"),
    [
        (State(FAR), ALOFT, "max_tracking_error"),
        (State(FAR), FAR, "fence_radius"),
        (State(ALOFT, rate=Bivector(99.0, 0.0, 0.0)), ALOFT, "max_rate"),
        (State(Vector(math.nan, 0.0, -3.0)), ALOFT, "max_tracking_error"),
    ],
)
def test_a_limit_is_broken_by_two_samples_in_a_row_and_not_by_one(state, wanted, key):
    sound, wrong = (State(ALOFT), ALOFT), (state, wanted)
    *before, last = reasons_for(sound, wrong, sound, wrong, wrong)
    assert before == [None] * 4
    assert key in last
