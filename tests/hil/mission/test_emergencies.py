"""What runs once something has gone wrong: a named case for each way in which it could make things worse."""

import math

import numpy as np
import pytest

from gacore import norm
from hil.errors import AutopilotError
from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.bench import PILOTED, Bench, on_odometry, scenario, without_odometry
from tests.support.commands import ROOT
from tests.support.copies import in_a_copy

STRONG = str(ROOT / "tests" / "data" / "strong.toml")


def heights(samples):
    return np.array([-sample.truth.state.position.z for sample in samples])


def stuck(degrees=45.0, **settings):
    faults = [{"kind": "stuck_servo", "at": 0.5}, *settings.pop("faults", [])]
    return Bench(scenario(duration=1.0, height=3.5, tilt__angle_deg=degrees, faults=faults, **settings))


@pytest.fixture(scope="module")
def descent():
    return stuck(log__rate=250).run_to(Phase.DESCENDING)


def down_to(height, bench):
    while -bench.truth.state.position.z > height:
        assert bench.run_for(0.004).now < 60.0
    return bench


def assert_landed_by_us(bench, drift):
    start = bench.truth.state.position
    bench.run_to()
    assert math.dist(start[:2], bench.truth.state.position[:2]) < drift
    assert max(sample.truth.state.velocity.z for sample in bench.notes.samples) < 1.6
    assert (bench.session.mission.crashed, bench.flight.is_down) == (False, True)
    assert bench.flight.abort_reason.endswith("we landed it")


@pytest.mark.parametrize("step", [1, 2])
def test_one_wild_command_costs_centimetres_even_if_it_is_the_first(step):
    controller = {"name": "tests.support.plugins:WildOnce", "options": {"step": step}}
    bench = Bench(scenario(duration=1.0, controller=controller)).run_to(Phase.LEAD_OUT)
    assert np.abs(heights(bench.during(Phase.LEAD_IN, Phase.TRACKING)) - 3.0).max() < 0.15
    assert bench.flight.abort_reason is None


@pytest.mark.slow
@pytest.mark.parametrize("height", [3.0, 0.7])
@pytest.mark.parametrize("seconds", [0.004, 0.1, 1.0], ids=["one sample", "a dozen", "a second"])
@in_a_copy
def test_a_wrong_sinking_speed_is_not_taken_for_the_ground(descent, height, seconds):
    bench = down_to(height, descent)
    working, bench.downlink = bench.downlink, on_odometry(lambda state: setattr(state, "vz", state.vz - 0.5))
    bench.run_for(seconds).downlink = working
    start = len(bench.notes.samples)
    bench.run_to()
    aloft = [sample for sample in bench.notes.samples[start:] if sample.truth.state.position.z < -0.3]
    assert min((max(sample.motors) for sample in aloft), default=1.0) > 0.3
    assert (bench.session.mission.crashed, bench.flight.is_down) == (False, True)


@pytest.mark.slow
def test_an_updraught_that_stops_the_descent_does_not_stop_the_rotors():
    gust = {"kind": "gust", "at": 6.5, "duration": 2.0, "velocity_ned": [0, 0, -19]}
    bench = stuck(faults=[gust], safety__max_height=20.0).run_to(Phase.DESCENDING)
    assert_landed_by_us(bench, drift=1.0)
    assert heights(bench.during(Phase.GROUND_CONTACT)).max() > 1.0
    assert heights(bench.during(Phase.TOUCHED_DOWN)).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.22, 2.0])
@in_a_copy
def test_a_descent_goes_on_after_a_gap_in_the_states(descent, seconds):
    bench = down_to(2.5, descent)
    working, bench.downlink = bench.downlink, without_odometry()
    bench.run_for(seconds).downlink = working
    assert bench.stand_in.commander.mode is Mode.OFFBOARD
    assert_landed_by_us(bench, drift=1.0)


@pytest.mark.slow
@in_a_copy
def test_a_descent_without_states_keeps_clear_of_a_ground_that_it_would_not_notice(descent):
    bench = down_to(0.5, descent)
    working, bench.downlink = bench.downlink, without_odometry()
    start = len(bench.notes.samples)
    bench.run_for(2.0).downlink = working
    blind = heights(bench.notes.samples[start:])
    assert (blind.min() > 0.2, blind[-1] > blind.min() + 0.1) == (True, True)
    assert_landed_by_us(bench, drift=1.0)


@in_a_copy
def test_a_descent_takes_the_vehicle_back_from_a_failsafe_that_cannot_hold_it(descent):
    bench = down_to(3.0, descent)
    working, bench.uplink = bench.uplink, lambda data: b""
    bench.run_for(0.6).uplink = working
    assert bench.stand_in.commander.failsafe
    assert_landed_by_us(bench, drift=2.0)


@in_a_copy
def test_a_descent_without_any_state_says_that_px4_got_the_vehicle(descent):
    bench = down_to(3.0, descent)
    bench.downlink = without_odometry()
    bench.run_to(Phase.HOLDING, Phase.RELEASED)
    assert bench.flight.abort_reason.endswith("so PX4 gets the vehicle as it is")


def test_the_walls_are_checked_on_what_the_estimator_says_after_a_reset():
    def reset(state):
        state.y, state.reset_counter = state.y + 2.9, 1

    bench = Bench(scenario("indoor", trajectory__kind="hover")).run_to(Phase.TRACKING)
    bench.downlink = on_odometry(reset)
    assert "could not stop clear of the east wall" in bench.run_for(0.03).flight.abort_reason


@pytest.mark.slow
def test_a_normal_ending_does_not_hand_over_a_stuck_servo():
    bench = stuck(19.0).run_to(Phase.DESCENDING, Phase.HANDING_BACK)
    assert "the tilt servo keeps the thrust" in (bench.flight.abort_reason or "")
    assert_landed_by_us(bench, drift=0.5)


def test_a_vehicle_that_hovers_below_px4s_stock_least_thrust_flies_and_lands():
    bench = Bench(scenario(vehicle=STRONG, duration=1.0)).run_to()
    assert (bench.flight.abort_reason, bench.flight.is_down) == (None, True)
    assert heights(bench.notes.samples).max() < 3.5


def test_a_take_off_that_px4_cannot_stop_ends_the_run_and_names_the_floor():
    bench = Bench(scenario(vehicle=STRONG, px4__parameters={"MPC_THR_MIN": 0.12}))
    with pytest.raises(AutopilotError, match=r"climbs in Land.*MPC_THR_MIN, is 0\.12.* 0\.098"):
        bench.run_to()
    assert ("in a take-off to 3 m" in bench.flight.abort_reason, bench.now < 15.0) == (True, True)


def test_the_fence_holds_in_px4s_take_off():
    bench = Bench(scenario(height=8.0, wind__steady_ned=[12, 0, 0], safety__fence_radius=0.5)).run_to()
    assert "fence_radius" in bench.flight.abort_reason
    assert (bench.during(Phase.LEAD_IN), bench.flight.is_down) == ([], True)


def test_the_fence_holds_in_px4s_landing():
    gust = {"kind": "gust", "at": 7.0, "duration": 4.0, "velocity_ned": [14, 0, 0]}
    bench = Bench(scenario(duration=1.0, height=8.0, faults=[gust], safety__fence_radius=0.5))
    assert bench.run_to(Phase.LANDING).flight.abort_reason is None
    assert "fence_radius" in bench.run_to().flight.abort_reason


def test_a_flight_that_no_pilot_hands_over_ends_by_itself():
    bench = Bench(scenario(), PILOTED).run_to(Phase.STANDBY)
    for second in range(1, 1900):
        bench.session.mission.tick(bench.now + second)
    assert (bench.session.finished, "no pilot" in bench.flight.abort_reason) == (True, True)


def test_a_pilots_switch_that_crosses_our_order_is_put_back():
    bench = Bench(scenario(duration=0.5)).run_to(Phase.HANDING_BACK)
    commander, modes = bench.stand_in.commander, []
    commander.take_sticks((0, 0, 0, 0))
    while not bench.flight.client.knows_mode:
        bench.step()
    assert commander.set_mode(Mode.POSITION)
    for _ in range(100):
        bench.step()
        modes.append(commander.mode)
    assert modes == [Mode.HOLD, *[Mode.POSITION] * 99]


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.1, 0.15])
def test_a_delay_that_sets_in_at_once_is_known_with_the_first_answers_and_flown(delay):
    late = {"kind": "link_delay", "at": 5.0, "delay": delay}
    bench = (
        Bench(scenario("circle", duration=7.0, faults=[late])).run_to(Phase.TRACKING).run_for(5.15 + delay)
    )
    assert bench.flight.client.timing.uplink == pytest.approx(delay, abs=0.01)
    assert bench.run_to(Phase.LEAD_OUT).flight.abort_reason is None
    assert max(norm(sample.truth.state.rate) for sample in bench.during(Phase.TRACKING)) < 5.0


@pytest.mark.slow
@pytest.mark.parametrize(("fence", "waits"), [(30.0, True), (1.0, False)])
def test_a_flight_without_states_waits_for_them_only_while_the_fence_is_far(fence, waits):
    bench = Bench(scenario(tilt__angle_deg=45.0, safety__fence_radius=fence)).run_to(Phase.TRACKING)
    working, bench.downlink = bench.downlink, without_odometry()
    bench.run_for(2.0).downlink = working
    assert (bench.stand_in.commander.mode is Mode.OFFBOARD) == waits
    assert max(math.hypot(*sample.truth.state.position[:2]) for sample in bench.run_to().notes.samples) < 1.0
