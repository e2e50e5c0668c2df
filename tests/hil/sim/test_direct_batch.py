"""Flights side by side in lanes against the same flights alone."""

import numpy as np
import pytest

from hil.campaign.cases import Case
from hil.campaign.flights import fly_cases, job_for
from hil.options import RunMode
from hil.scenario import load_scenario

FAULTS = [
    {"kind": "gust", "duration": 1.0, "velocity_ned": [6.0, 0.0, 0.0]},
    {"kind": "weak_motor", "motor": 2, "factor": 0.1},
    {"kind": "link_cut"},
    {"kind": "reversed_servo"},
    {"kind": "link_delay", "delay": 0.05},
]


@pytest.mark.slow
def test_a_flights_figures_are_the_same_to_the_last_bit_in_any_batch(caplog):
    random = np.random.default_rng(1)
    job = job_for(load_scenario("rose", [("duration", 13), ("link.jitter", 0.01)]), RunMode.DIRECT, None)
    cases = [
        Case(
            number,
            number,
            {
                "truth.mass_scale": random.uniform(0.9, 1.1),
                "vehicle.rotors.lag": random.choice([0.03, 0.035]).item(),
                "faults": [FAULTS[number % len(FAULTS)] | {"at": random.uniform(1.0, 10.0)}],
            },
        )
        for number in range(21)
    ]
    alone = [fly_cases(job, [case])[0] for case in cases]
    assert {"completed", "aborted"} <= {result["outcome"] for result in alone}
    assert len({(result["reason"] or "")[:12] for result in alone}) >= 4
    assert fly_cases(job._replace(in_lanes=True), cases) == alone
    assert fly_cases(job._replace(in_lanes=True), cases[::-2]) == alone[::-2]
    assert "one world at a time" not in caplog.text
