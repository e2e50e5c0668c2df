"""A failed motor, hinge or controller, and a wall, on the stand-in. Each is judged by the plant's truth."""

import math
from pathlib import Path

import pytest

from gacore import E3, Vector, norm
from hil.campaign.flights import checked_flight, fly_direct
from hil.mission.touchdown import spin_down_time
from hil.px4.modes import Mode
from hil.sim.direct_batch import fly_together
from hil.telemetry.phase import Phase
from tests.support import false_alarms
from tests.support.bench import MOTORS, PILOTED, Bench, scenario
from tests.support.foretold import foretold_and_flown
from tests.support.sweep.faults import on_the_plant
from tests.support.vehicles import FAILURES, OCTOROTOR, SIX_ARMS

X8 = str(FAILURES / "sink-vehicle.toml")


def weak(motor, factor=0.0, at=1.0, **keys):
    return [{"kind": "weak_motor", "at": at, "motor": motor, "factor": factor, **keys}]


def rough(name="circle", **settings):
    return scenario(
        name, **{"truth__rough": True, "height": 2.5, "duration": 8.0, "limits__score_from": 0.0} | settings
    )


def touchdown(bench):
    """The true state just before it."""
    bench.run_to(Phase.DESCENDING)
    while not bench.truth.on_ground:
        assert not bench.session.finished
        last = bench.truth.state
        bench.step()
    return last


def lean(state):
    return math.degrees(math.acos(min(state.attitude.rotate(E3).z, 1.0)))


@pytest.mark.parametrize(
    "vehicle", ["tiltquad", "tricopter", "arm-tilts", "canted-hex", "omni-octo", SIX_ARMS]
)
@pytest.mark.slow
def test_direct_mode_names_each_dead_motor_in_time(vehicle):
    rotors = scenario(vehicle=vehicle).vehicle.rotors
    for motor in range(1, len(rotors.positions) + 1):
        flown = rough(
            vehicle=vehicle, faults=weak(motor, at=2.0), duration=2.1 + rotors.lag, direct__sensing="px4"
        )
        assert fly_direct(flown)[1] == f"motor {motor} gives no thrust"


@pytest.mark.slow
def test_it_names_both_of_a_coaxial_pair():
    assert "1 or 6" in fly_direct(rough(vehicle=X8, faults=weak(6), direct__sensing="px4"))[1]


@pytest.mark.parametrize("hinge", [1, 2, 3, 4])
@pytest.mark.slow
def test_and_a_stuck_hinge_with_its_angle(hinge):
    fault = {"kind": "stuck_servo", "at": 3.0, "hinge": hinge}
    flight = checked_flight(rough("pose", faults=[fault], direct__sensing="px4", duration=12.0))
    fly_together([flight])
    words, _, angle = flight.ending().reason.removesuffix(" deg").partition(" at ")
    assert (str(hinge) in words, words.endswith("is stuck"), bool(angle)) == (True, True, " or " not in words)
    true_angle = math.degrees(flight.present.truth.hinges[hinge - 1].value)
    assert not angle or float(angle) == pytest.approx(true_angle, abs=10.0)


@pytest.mark.slow
def test_reversed_hinges_are_flown_the_other_way_round():
    bench = Bench(rough(vehicle="arm-tilts", faults=[{"kind": "reversed_servo", "at": 0.1}]))
    last = touchdown(bench)
    assert "all hinges are reversed" in bench.flight.abort_reason
    assert (norm(last.velocity) < 1.2, norm(last.rate) < 1.0) == (True, True)


@pytest.mark.parametrize("vehicle", ["many", "arm-tilts", "omni-octo", "tricopter"])
@pytest.mark.slow
def test_gusts_a_payload_and_a_weak_motor_are_no_failure(vehicle):
    reasons = false_alarms.reasons(vehicle, [*range(6), 36, 56, 78, 118, 422, 658, 742, 815])
    assert not [reason for reason in reasons if reason and false_alarms.BLAME.search(reason)]


@pytest.mark.parametrize(
    ("vehicle", "route"),
    [
        (OCTOROTOR, {}),
        *(
            pytest.param(one, MOTORS, marks=pytest.mark.slow)
            for one in (X8, "canted-hex", "omni-octo", SIX_ARMS)
        ),
    ],
)
def test_we_land_on_the_motors_that_are_left(vehicle, route):
    bench = Bench(rough(vehicle=vehicle, faults=weak(1), **route))
    last = touchdown(bench)
    assert (norm(last.velocity) < 1.2, lean(last) < 35.0) == (True, True)
    assert "motor 1 gives no thrust" in bench.run_to().flight.abort_reason
    assert (bench.session.mission.crashed, bench.vehicle.armed) == (False, False)


@pytest.mark.slow
def test_and_go_on_through_the_rate_loop_if_the_second_link_fails_too():
    faults = [*weak(1), {"kind": "link_cut_xrce", "at": 2.5}]
    bench = Bench(rough(vehicle=OCTOROTOR, faults=faults, **MOTORS))
    assert norm(touchdown(bench).velocity) < 1.2
    assert bench.flight.offboard.route_failure


@pytest.mark.slow
def test_a_quadrotor_comes_down_spinning():
    last = touchdown(Bench(rough("hover", vehicle="arm-tilts", faults=weak(2), height=5.0, **MOTORS)))
    assert (last.velocity.z < 1.2, lean(last) < 20.0, abs(last.rate.e12) > 6.0) == (True, True, True)


@pytest.mark.slow
def test_a_motor_that_comes_back_is_used_again():
    bench = Bench(rough("hover", faults=weak(1, duration=0.07), height=4.0, **MOTORS))
    last = touchdown(bench)
    assert "gives its thrust again" in bench.flight.abort_reason
    assert (norm(last.velocity) < 1.2, norm(last.rate) < 1.0) == (True, True)


def dying_in(phase, seconds=1.1, vehicle=OCTOROTOR, **settings):
    """A bench whose first motor has just died, so long after that phase began."""
    bench = Bench(rough("hover", vehicle=vehicle, duration=0.5, **settings))
    break_motor(bench.run_to(phase).run_for(seconds), 1)
    return bench


def break_motor(bench, motor):
    on_the_plant(bench, kind="weak_motor", motor=motor, factor=0.0)


@pytest.mark.parametrize(
    ("phase", "route"),
    [
        (Phase.TAKEOFF, {}),
        *(pytest.param(one, MOTORS, marks=pytest.mark.slow) for one in (Phase.HOLDING, Phase.LANDING)),
    ],
)
def test_a_motor_that_dies_in_px4s_hands_makes_us_take_the_vehicle_back(phase, route):
    bench = dying_in(phase, **route)
    assert bench.run_for(0.15).flight.phase is Phase.DESCENDING
    assert norm(touchdown(bench).velocity) < 1.2
    assert bench.run_to().flight.abort_reason == "motor 1 gives no thrust, so we land it; we landed it"


@pytest.mark.slow
def test_a_hexarotor_that_lifts_off_on_five_motors_stops_turning_before_it_lands():
    at_once = {"px4__parameters": {"MPC_TKO_RAMP_T": 0.0}}  # so that it leaves the ground turning
    bench = dying_in(Phase.TAKEOFF, seconds=0.0, vehicle="canted-hex", **at_once, **MOTORS).run_for(1.0)
    assert abs(bench.truth.state.rate.e12) > 2.5
    assert norm(touchdown(bench).rate) < 1.0


@pytest.mark.slow
def test_a_vehicle_that_was_taken_from_us_is_not_taken_back():
    bench = Bench(rough("hover", vehicle=OCTOROTOR)).run_to(Phase.TRACKING)
    bench.stand_in.commander.set_mode(Mode.LAND)
    break_motor(bench.run_to(Phase.LANDING), 1)
    assert Phase.TAKING_BACK not in bench.run_to().flight.visited


def test_nor_is_a_pilots():
    bench = Bench(rough("hover", vehicle=OCTOROTOR), PILOTED).run_to(Phase.STANDBY)
    bench.stand_in.commander.set_mode(Mode.TAKEOFF)
    bench.run_for(1.5).stand_in.commander.arm()
    assert bench.run_for(0.5).flight.client.heartbeat.armed
    assert not bench.flight.may_take_back


@pytest.mark.slow
@pytest.mark.parametrize(("stopped", "named"), [(0, "motor 1 "), (5, "motor 6 "), (2, "motor 1 or 6 ")])
def test_the_speed_controllers_tell_a_coaxial_pair_apart(stopped, named):
    bench = Bench(rough(vehicle=X8, faults=weak(6 if stopped == 5 else 1), **MOTORS)).run_to(Phase.TRACKING)
    bench.flight.client.motor_speeds = {motor: 0 if motor == stopped else 4000 for motor in range(8)}
    assert bench.run_to(Phase.DESCENDING).flight.abort_reason.startswith(f"{named}gives no thrust")


def test_slow_rotors_get_the_time_to_show_that_the_ground_is_not_there():
    bench = Bench(rough("hover", vehicle=X8, faults=weak(1), height=8.0, **MOTORS))
    assert spin_down_time(bench.flight.offboard.airframe.geometry) > 0.2
    bench.run_to(Phase.DESCENDING).run_for(1.0)
    plant = bench.vehicle.plant
    plant.truth = plant.truth._replace(state=plant.truth.state._replace(velocity=Vector(0.0, 0.0, -0.1)))
    bench.run_for(0.02).session.mission._enter(Phase.GROUND_CONTACT)
    assert Phase.TOUCHED_DOWN not in bench.run_for(1.5).flight.visited


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3, 33])
def test_the_table_foretells_a_random_vehicles_flight(seed):
    foretold, agrees, flown = foretold_and_flown(seed)
    assert agrees, (foretold, flown)


def with_plug_in(name, route="auto", **options):
    controller = {"name": f"tests.support.plugins:{name}", "options": options, "torque_path": route}
    return Bench(rough("hover", controller=controller, height=3.0))


@pytest.mark.parametrize(
    ("how", "route"),
    [
        ("no thrust", "auto"),
        ("inverted", "motors"),
        *(
            pytest.param(how, "auto", marks=pytest.mark.slow)
            for how in ("full thrust", "inverted", "rolling")
        ),
        pytest.param("pitching slowly", "motors", marks=pytest.mark.slow),
    ],
)
def test_ga_takes_over_in_time_and_px4_gets_a_calm_vehicle(how, route):
    bench = with_plug_in("GoesWrong", route, how=how).run_to(Phase.HANDING_BACK)
    state = bench.truth.state
    assert max(sample.truth.state.position.z for sample in bench.during(Phase.UNTILTING)) < -0.5
    assert (norm(state.rate) < 1.6, abs(state.velocity.z) < 1.1, lean(state) < 41.0) == (True, True, True)


def test_a_soft_controller_is_left_alone_in_a_gust():
    gust = {"kind": "gust", "at": 1.0, "duration": 2.0, "velocity_ned": [9.0, 0.0, 3.0]}
    flown = rough(controller__name="tests.support.plugins:Leaning", faults=[gust], height=1.8, duration=5.0)
    _, reason, figures = fly_direct(flown)
    assert (reason, figures["max_error_m"] > 0.1) == (None, True)


@pytest.mark.slow
@pytest.mark.parametrize("wall", ["rigid", "sprung"])
def test_ga_backs_away_from_a_wall(wall):
    pytest.importorskip("mujoco")
    bench = Bench(scenario(str(Path(SIX_ARMS).with_name(f"wall-{wall}.toml")))).run_to(Phase.HANDING_BACK)
    backing = [sample.truth.state for sample in bench.during(Phase.UNTILTING)]
    assert bench.flight.abort_reason == "the vehicle has touched something, so it backs away"
    assert (max(map(lean, backing)) < 30.0, backing[0].position.x - backing[-1].position.x > 0.2) == (
        True,
        True,
    )
