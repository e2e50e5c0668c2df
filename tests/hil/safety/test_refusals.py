"""What a mode or a vehicle cannot do is refused before anything starts."""

import pytest

from hil import InputError, RunMode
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
