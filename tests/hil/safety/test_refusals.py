"""What a mode or a vehicle cannot do is refused before anything starts."""

import pytest

from gacore import ZERO_VECTOR, Bivector, State, Vector
from hil import InputError, RunMode
from hil.safety import supervisor
from hil.safety.feasibility import check_mode, check_payloads
from tests.support.bench import scenario

DROP = {"kind": "payload_drop", "at": 1.0, "mass": 0.8}


@pytest.mark.parametrize(
    ("mode", "settings", "words"),
    [
        (RunMode.DIRECT, {"controller__name": "px4"}, "direct mode has no PX4"),
        (RunMode.FLIGHT, {"controller__name": "px4-tuned"}, "no parameter is changed in flight"),
        (RunMode.FLIGHT, {"truth__mass_scale": 1.1}, "changes our plant"),
        (RunMode.FLIGHT, {"faults": [DROP]}, "needs our plant"),
        (
            RunMode.DIRECT,
            {"name": "indoor", "faults": [{"kind": "mocap_loss", "at": 1}]},
            "needs an autopilot",
        ),
    ],
)
def test_a_mode_refuses_what_it_would_ignore(mode, settings, words):
    flown = scenario(**settings)
    with pytest.raises(InputError, match=words):
        check_mode(mode.traits, flown.direct, flown.controller, flown.truth, flown.faults)


def test_payloads_cannot_outweigh_the_vehicle():
    faults = scenario(faults=[DROP]).faults
    check_payloads(faults, 1.5)
    with pytest.raises(InputError, match="dropped payloads"):
        check_payloads([*faults, *faults], 1.5)


@pytest.mark.parametrize(
    ("position", "error", "rate", "key"),
    [
        (Vector(1e3, 0.0, -3.0), 1e3, 0.0, "max_tracking_error"),
        (Vector(1e3, 0.0, -3.0), 0.0, 99.0, "fence_radius"),
        (Vector(0.0, 0.0, -3.0), 0.0, 99.0, "max_rate"),
    ],
)
def test_of_two_broken_limits_the_graver_is_told(position, error, rate, key):
    limits = supervisor.safety_limits(scenario().safety, 30.0, ZERO_VECTOR)
    state = State(position, rate=Bivector(rate, 0.0, 0.0))
    check = supervisor.check_limits(limits, 0.0, state, position + Vector(error, 0.0, 0.0), False, 0.0)
    assert key in supervisor.explain(limits, check)
