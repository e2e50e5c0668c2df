"""The supervisor's watch for an oscillation."""

import math
import re

import numpy as np
import pytest

from gacore import Bivector, Motion, State
from hil.runner.margins import flown_loop
from hil.runner.setup import simulation_setup
from hil.safety.oscillation import follow_swings, no_swings, oscillation_in
from hil.safety.poses import Pose
from hil.stability.survey import plant_cases, survey
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario


def first_alarm(pitch_rate, seconds=8.0, tilt_rate=lambda _: 0.0):
    swings = no_swings()
    for time in np.arange(0.0, seconds, 0.008).tolist():
        state = State(rate=Bivector(0.0, pitch_rate(time), 0.0))
        swings = follow_swings(swings, time, state, Motion(), tilt_rate(time), 1.2)
        if (found := oscillation_in(swings))[0] >= 0:
            return time, *found
    return None


@pytest.mark.parametrize("hertz", [2.0, 3.0, 6.0, 15.0])
def test_a_growing_oscillation_is_named_within_two_seconds(hertz):
    time, axis, found = first_alarm(lambda t: 1.7 * math.exp(t - 4.0) * math.sin(math.tau * hertz * t))
    assert (3.0 < time < 6.0, axis, found) == (True, 1, pytest.approx(hertz, rel=0.1))


def test_a_knock_a_slow_swing_and_an_asked_one_are_none():
    def quick(time):
        return 3.0 * math.sin(math.tau * 3.0 * time)

    assert first_alarm(lambda t: 3.0 * quick(t) * math.exp(-3.0 * t)) is None
    assert first_alarm(lambda t: 6.0 * math.sin(math.tau * 0.7 * t)) is None
    assert first_alarm(quick, tilt_rate=quick) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "cause",
    [
        {"truth__inertia_scale": 0.25},
        # In the gusts of a later take-off it diverges as quickly as in the next test.
        {"controller__gains__position_speed": 2.3, "px4__parameters": {"MPC_TKO_RAMP_T": 0.0}},
    ],
    ids=["quick", "slow"],
)
def test_an_oscillating_flight_is_ended_and_calms_as_it_untilts(cause):
    flown = scenario(duration=12.0, height=4.0, tilt={"mode": "step", "angle_deg": 55.0, "at": 1.0}, **cause)
    bench = Bench(flown).run_to(Phase.HOLDING)
    cases = plant_cases(flown.vehicle, simulation_setup(flown))
    [point] = survey(flown_loop(flown), [Pose(math.radians(55.0))], cases[4:] or cases[:1])
    hertz = float(re.search(r"oscillates in (?:roll|pitch) at (\S+) Hz", bench.flight.abort_reason)[1])
    assert hertz == pytest.approx(point.weakest()[1], rel=0.35)
    samples = bench.notes.samples
    rates = np.array([max(map(abs, sample.truth.state.rate)) for sample in samples])
    ended = [sample.phase for sample in samples].index(Phase.UNTILTING)
    shaking = rates[ended - 125 : ended].max()
    assert rates[ended:].max() < shaking + 1.2  # the fuselage must pitch as the rotors come level
    assert rates[-10:].max() < shaking / 2.0
    assert bench.run_to().truth.on_ground
    assert not bench.session.mission.crashed


@pytest.mark.slow
def test_one_that_diverges_within_two_swings_may_meet_the_rates_limit_first():
    tilt = {"mode": "step", "angle_deg": 55.0, "at": 1.0}
    bench = Bench(scenario(duration=12.0, height=4.0, tilt=tilt, controller__gains__position_speed=2.5))
    assert re.match("the vehicle oscillates|the body rate is", bench.run_to().flight.abort_reason)
    assert (bench.truth.on_ground, bench.session.mission.crashed) == (True, False)


@pytest.mark.slow
def test_wild_swings_that_outlast_another_abort_are_calmed_too():
    blind = {
        "safety__max_oscillation": 50.0,
        "safety__max_rate": 5.0,
        "controller__gains__position_speed": 3.0,
    }
    bench = Bench(scenario(duration=12.0, height=8.0, tilt__angle_deg=45.0, **blind)).run_to(Phase.HOLDING)
    assert re.fullmatch(r"the body rate is [^;]*; it swung wildly, .*", bench.flight.abort_reason)
    assert Phase.DESCENDING not in bench.flight.visited
    assert max(map(abs, bench.run_for(2.0).truth.state.rate)) < 1.0
