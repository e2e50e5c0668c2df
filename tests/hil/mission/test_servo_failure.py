import math

import numpy as np
import pytest

from gacore import State, Vector, norm
from hil.campaign.flights import fly_direct
from hil.mission.touchdown import FreeFall
from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario


def failing(fault, degrees=45.0, **settings):
    tilt = {"mode": "step", "angle_deg": degrees, "at": 2.0, "steepness": 8.0}
    return Bench(scenario(duration=5.0, height=3.0, tilt=tilt, faults=fault, **settings))


def until(bench, phase):
    while bench.session.mission.phase not in (phase, Phase.DONE):
        assert bench.now < 120.0
        bench.step()
    return bench


def worst_error(bench):
    return max(
        norm(sample.error()) for sample in bench.during(Phase.TRACKING, Phase.LEAD_OUT, Phase.UNTILTING)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "truth", "words"),
    [
        ([{"kind": "reversed_servo", "at": 0.0}], {}, "is reversed"),
        ([{"kind": "stuck_servo", "at": 0.0}], {"rough": True}, "is stuck"),
        ([], {"servo_gain_error": -0.5}, "far off its calibration"),
    ],
)
def test_a_bad_servo_is_named_and_px4_gets_a_level_vehicle(fault, truth, words):
    bench = until(failing(fault, truth=truth), Phase.HANDING_BACK)
    assert ("tilt servo" in bench.flight.abort_reason, words in bench.flight.abort_reason) == (True, True)
    assert (worst_error(bench) < 1.0, abs(bench.truth.hinges[0].value) < math.radians(3.0)) == (True, True)
    assert not until(bench, Phase.DONE).session.mission.crashed


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [25.0, -45.0, 60.0])
def test_a_servo_that_sticks_wide_is_landed_by_us(degrees):
    bench = until(failing([{"kind": "stuck_servo", "at": 4.0}], degrees), Phase.DONE)
    descent = bench.during(Phase.DESCENDING)
    assert "so we land it" in bench.flight.abort_reason
    assert (
        max(sample.truth.state.velocity.z for sample in descent if sample.truth.state.position.z < -0.2) < 1.0
    )
    assert math.dist(descent[0].truth.state.position[:2], bench.truth.state.position[:2]) < 1.0
    assert (bench.session.mission.crashed, bench.truth.on_ground, bench.vehicle.armed) == (False, True, False)


def test_the_pilot_may_take_a_descent():
    bench = until(failing([{"kind": "stuck_servo", "at": 4.0}], 25.0), Phase.DESCENDING).run_for(0.5)
    bench.stand_in.commander.set_mode(Mode.HOLD)
    assert bench.run_for(0.5).session.mission.phase is Phase.RELEASED


def test_the_estimate_finds_a_tilt_that_the_controller_is_not_told_of():
    bench = until(failing([], truth={"servo_gain_error": 0.2}), Phase.LEAD_OUT)
    last = bench.during(Phase.TRACKING)[-1]
    assert math.degrees(last.truth.tilt) == pytest.approx(54.0, abs=0.1)
    assert last.step.observation.tilt.value == pytest.approx(last.truth.tilt, abs=math.radians(1.5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_gusts_a_dropped_payload_and_a_weak_motor_are_not_blamed_on_the_servo(seed):
    random = np.random.default_rng(seed)
    fault = [
        {"kind": "gust", "duration": 2.0, "velocity_ned": random.uniform(-5, 5, 3).tolist()},
        {"kind": "payload_drop", "mass": 0.3},
        {"kind": "weak_motor", "motor": 1 + seed // 3, "factor": 0.8},
    ][seed % 3] | {"at": random.uniform(9.0, 11.0)}
    flown = scenario("rose-rough", seed=seed, faults=[fault], direct__sensing="px4", duration=14.0)
    assert "servo" not in (fly_direct(flown)[1] or "")


@pytest.mark.parametrize(("pull", "speed", "resumes"), [(9.8, 0.0, True), (0.0, 1.7, False)])
def test_the_rotors_start_again_for_a_free_fall_and_not_for_a_sinking_estimate(pull, speed, resumes):
    fall = FreeFall(0.0, State(), scenario().vehicle.airframe_model().geometry)
    seen = [
        fall.follow(
            now,
            State(Vector(0.0, 0.0, speed * now + pull * now**2 / 2), Vector(0.0, 0.0, speed + pull * now)),
        )
        for now in np.arange(0.01, 1.0, 0.01)
    ]
    assert any(seen) == resumes
