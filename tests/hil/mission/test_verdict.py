"""How flights end by the verdict, with our plant's truth and, as with `--flight`, without it."""

import math

import pytest

import gacore as ga
from hil.mission.context import FlightContext
from hil.mission.estimated_contact import EstimatedContact
from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.bench import PILOTED, Bench, scenario
from tests.support.copies import in_a_copy

GRAVITY = 9.80665


def ended(bench):
    """The outcome, the reason and the summary's other fields."""
    return *bench.run_to().session.ending(), bench.session.results()


def put(bench, **changes):
    """Change the plant's state."""
    plant = bench.vehicle.plant
    plant.truth = plant.truth._replace(state=plant.truth.state._replace(**changes))


def disarm(bench):
    """Returns the speed at the end of a fall without drag."""
    bench.stand_in.commander.armed = False
    state = bench.truth.state
    return math.sqrt(state.velocity.z**2 - 2.0 * GRAVITY * state.position.z)


def test_a_vehicle_that_comes_down_spinning_after_the_scored_part_has_crashed():
    fault = {"kind": "torque", "at": 4.5, "torque": [0.0, 0.0, 0.45]}
    bench = Bench(scenario(height=3.0, duration=0.5, faults=[fault]))
    outcome, reason, fields = ended(bench)
    assert (outcome, fields["landed"], Phase.HOLDING in bench.flight.visited) == ("crashed", False, True)
    falling = [one.truth.state for one in bench.notes.samples if one.truth.state.position.z < -0.01][-1]
    assert fields["touchdown_spin_rad_s"] == pytest.approx(ga.norm(falling.rate), rel=0.05)
    assert fields["touchdown_speed_m_s"] == pytest.approx(ga.norm(falling.velocity), rel=0.05)
    assert f"spinning at {fields['touchdown_spin_rad_s']:.1f} rad/s" in reason


@pytest.mark.slow
def test_reversed_hinges_that_bring_it_down_slowly_but_spinning_are_no_landing(monkeypatch):
    monkeypatch.setattr(FlightContext, "may_take_back", False)
    fault = {"kind": "reversed_servo", "at": 4.5}  # PX4 has the vehicle by then
    outcome, _, fields = ended(Bench(scenario(vehicle="arm-tilts", duration=0.5, faults=[fault])))
    assert (outcome, fields["landed"]) == ("crashed", False)
    assert (fields["touchdown_speed_m_s"] < 2.5, fields["touchdown_spin_rad_s"] > 100.0) == (True, True)


@pytest.fixture(scope="module")
def landing():
    bench = Bench(scenario(duration=0.5, height=2.0)).run_to(Phase.LANDING)
    while bench.truth.state.position.z < -0.25:
        bench.step()
    return bench


@in_a_copy
def test_an_ordinary_landing_is_good_and_has_its_figures(landing):
    sinking = landing.truth.state.velocity.z
    outcome, _, fields = ended(landing)
    assert (outcome, fields["landed"]) == ("completed", True)
    assert fields["touchdown_speed_m_s"] == pytest.approx(sinking, abs=0.1)
    assert (fields["touchdown_lean_deg"] < 2.0, fields["touchdown_spin_rad_s"] < 0.2) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "figure", "least"),
    [
        ({"velocity": ga.Vector(4.0, 0.0, 1.3)}, "touchdown_speed_m_s", 3.5),
        ({"rate": ga.Bivector(0.0, 0.0, 7.0)}, "touchdown_spin_rad_s", 4.0),
        ({"attitude": ga.from_euler(1.0, 0.0, 0.0)}, "touchdown_lean_deg", 45.0),
    ],
    ids=["sliding", "spinning", "leaning"],
)
@in_a_copy
def test_a_slow_descent_does_not_excuse_the_rest(landing, changes, figure, least):
    put(landing, **changes)
    outcome, _, fields = ended(landing)
    assert (outcome, fields[figure] > least) == ("crashed", True)


@in_a_copy
def test_the_run_outlasts_a_long_fall_after_a_disarm(landing):
    put(landing, position=ga.Vector(0.0, 0.0, -40.0))
    disarm(landing)
    outcome, _, fields = ended(landing)
    assert (outcome, fields["landed"], fields["touchdown_speed_m_s"] > 15.0) == ("crashed", False, True)


def blind(bench):
    """The mission gets no truth."""
    tick = bench.session.mission.tick
    bench.session.mission.tick = lambda now, *_: tick(now)
    return bench


@pytest.fixture(scope="module")
def with_the_pilot():
    """In the air, before the hand-over."""
    bench = blind(Bench(scenario(duration=0.5, height=2.5), PILOTED)).run_to(Phase.STANDBY).run_for(0.5)
    commander = bench.stand_in.commander
    commander.take_sticks((0, 0, 0, 0))
    assert (commander.set_mode(Mode.TAKEOFF), commander.arm()) == (True, True)
    return bench.run_for(5.0)


def hand_over_and_back(bench):
    assert bench.stand_in.commander.set_mode(Mode.OFFBOARD)
    return bench.run_to(Phase.HOLDING)


@in_a_copy
def test_on_the_estimate_a_calm_vehicle_is_left_to_the_pilot_with_no_landing_claimed(with_the_pilot):
    outcome, _, fields = ended(hand_over_and_back(with_the_pilot))
    assert (outcome, fields["landed"], fields["touchdown_speed_m_s"]) == ("completed", False, None)


@in_a_copy
def test_on_the_estimate_a_landing_of_px4s_is_watched_to_its_end(with_the_pilot):
    assert hand_over_and_back(with_the_pilot).stand_in.commander.set_mode(Mode.LAND)
    outcome, _, fields = ended(with_the_pilot)
    true = [one.truth.state for one in with_the_pilot.notes.samples if one.truth.state.position.z < -0.05]
    assert (outcome, fields["landed"]) == ("completed", True)
    assert fields["touchdown_speed_m_s"] == pytest.approx(true[-1].velocity.z, abs=0.15)


@in_a_copy
def test_on_the_estimate_a_run_may_wait_for_the_pilots_own_landing(with_the_pilot):
    bench = with_the_pilot
    bench.flight.setup = bench.flight.setup._replace(until_disarmed=True)
    commander = hand_over_and_back(bench).stand_in.commander
    commander.take_sticks((0, 0, 0, 0))
    assert commander.set_mode(Mode.POSITION)
    assert (bench.run_for(4.0).session.finished, commander.mode) == (False, Mode.POSITION)
    put(bench, position=ga.Vector(0.0, 0.0, -0.8), velocity=ga.Vector(0.0, 0.0, 5.0))
    bench.run_for(1.5)
    commander.armed = False
    outcome, _, fields = ended(bench)
    assert (outcome, fields["touchdown_speed_m_s"] > 3.0) == ("crashed", True)


@in_a_copy
def test_on_the_estimate_a_fall_after_the_hand_back_is_a_crash(with_the_pilot):
    speed = disarm(hand_over_and_back(with_the_pilot).run_for(0.8))
    outcome, _, fields = ended(with_the_pilot)
    assert (outcome, fields["landed"]) == ("crashed", False)
    assert fields["touchdown_speed_m_s"] == pytest.approx(speed, rel=0.1)


@in_a_copy
def test_on_the_estimate_the_pilots_own_crash_counts_but_ends_nothing(with_the_pilot):
    disarm(with_the_pilot)
    assert with_the_pilot.run_for(3.0).flight.phase is Phase.STANDBY
    with_the_pilot.flight.abort("interrupted by SIGINT")
    assert ended(with_the_pilot)[0] == "crashed"


@in_a_copy
def test_on_the_estimate_a_vehicle_that_has_landed_may_be_turned_over(with_the_pilot):
    assert with_the_pilot.stand_in.commander.set_mode(Mode.LAND)
    assert not with_the_pilot.run_for(6.0).stand_in.commander.armed
    put(with_the_pilot, attitude=ga.from_euler(math.pi, 0.0, 0.0))
    with_the_pilot.run_for(1.0).flight.abort("interrupted by SIGINT")
    outcome, _, fields = ended(with_the_pilot)
    assert (outcome, fields["touchdown_lean_deg"] < 2.0) == ("aborted", True)


@in_a_copy
def test_on_the_estimate_a_vehicle_that_spins_in_px4s_hold_has_not_completed(with_the_pilot):
    bench = hand_over_and_back(with_the_pilot)
    for _ in range(400):
        put(bench, rate=bench.truth.state.rate._replace(e12=4.0))
        bench.step()
    outcome, reason, _ = ended(bench)
    assert (outcome, "spun at 4.0 rad/s" in reason) == ("aborted", True)


def test_a_pilots_dive_and_sharp_flare_are_not_taken_for_the_touchdown():
    contact, down, sinking, rested = EstimatedContact(), -6.0, 5.0, 0.0
    for step in range(800):
        sinking = 0.0 if down >= 0.0 else max(sinking - 0.12, 0.4) if down > -1.7 else sinking
        down, rested = down + sinking * 0.01, rested + 0.01 * (down >= 0.0)
        state = ga.State(ga.Vector(0.0, 0.0, down), ga.Vector(0.0, 0.0, sinking))
        contact.follow(step * 0.01, state, landed=rested > 1.0, by_pilot=True)
        assert rested > 1.0 or not contact.on_ground
    assert (contact.on_ground, contact.approach.velocity.z) == (True, 0.4)
