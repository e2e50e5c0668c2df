"""The one supervisor, sample by sample."""

import math

import pytest

from gacore import ZERO_VECTOR, Bivector, Learnt, Motion, Observation, State, Vector
from hil.safety.hinge_watch import hinge_watch_for
from hil.safety.limits import explain, safety_limits
from hil.safety.supervisor import EVERY_DUTY, SupervisedMoment, first_breach, first_memory, supervise
from tests.support.bench import scenario

ALOFT = Vector(0.0, 0.0, -3.0)
FAR = Vector(1e3, 0.0, -3.0)


def reasons_for(*moments):
    """What is said after each (state, wanted position)."""
    flown = scenario()
    limits = safety_limits(
        flown.safety, 30.0, hinge_watch_for(flown.vehicle.airframe_model(), 0.0), ZERO_VECTOR
    )
    memory, reasons = first_memory(limits), []
    for index, (state, wanted) in enumerate(moments):
        now, seen, learnt = index * 0.01, Observation(index * 0.01, state), (Learnt(), Learnt())
        sample = SupervisedMoment(now, now, state, state, seen, Motion(wanted), False, learnt, EVERY_DUTY)
        memory, findings = supervise(limits, memory, sample)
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
