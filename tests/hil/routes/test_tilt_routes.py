"""The tilt on each of its three routes, and what a dead link does to it."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import AutopilotError, InputError
from hil.parameters.servo_curves import ServoCurves
from hil.parameters.servo_motors import declaration
from hil.parameters.servo_outputs import PIXHAWK
from hil.px4.messages import command_message
from hil.px4.modes import Mode
from hil.px4.outputs import Output
from hil.px4.servo_mix import ServoMix
from hil.px4.wire import Encoder, mavlink
from hil.routes.allocator import ALLOCATOR
from hil.routes.choice import ROUTES, preferred_route
from hil.routes.gimbal import GIMBAL
from hil.routes.parameter_plan import for_servo_outputs
from hil.standin.defaults import STOCK
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario

CROOKED = {"actuator": 3, "angles_deg": [-60, 0, 60], "values": [0.9, 0.2, -0.8]}
MIRRORED = {"actuator": 1, "angles_deg": [-70, 70], "values": [-0.8, 0.6]}
SERVOS = {
    "linear": {},
    "uneven": {"vehicle__servo__travel_deg": [-10, 50]},
    "crooked": {"vehicle__servo__outputs": [CROOKED], "vehicle__servo__pulse_range_us": [950, 2050]},
    "three": {"vehicle__servo__outputs": [CROOKED, MIRRORED, MIRRORED | {"actuator": 2}]},
}


def tilted(angle=45, route="gimbal", **settings):
    flown = scenario(tilt__angle_deg=angle, height=3.0, duration=20, vehicle__servo__route=route, **settings)
    return Bench(flown).run_to(Phase.TRACKING).run_for(1.0)


def on_older_firmware(flown, **parameters):
    bench = Bench(flown, **parameters)
    del bench.stand_in.parameters["COM_FLTMODE_BOOT"]
    return bench


def tilt_deg(bench):
    return math.degrees(bench.truth.hinges[0].value)


def cut(bench):
    bench.uplink, bench.downlink = lambda data: b"", lambda data: []


SIX = {"vehicle__servo__outputs": [CROOKED, *(MIRRORED | {"actuator": n} for n in (1, 2, 4, 5, 6))]}


@pytest.mark.slow
@pytest.mark.parametrize("servo", [*SERVOS.values(), SIX], ids=[*SERVOS, "six"])
def test_px4_levels_a_servo_on_the_allocator_and_holds_when_the_link_dies(servo):
    bench = tilted(route="auto", **servo)
    assert bench.flight.offboard.tilt_commander.route is ALLOCATOR
    assert tilt_deg(bench) == pytest.approx(45, abs=0.1)
    cut(bench)
    assert tilt_deg(bench.run_for(0.9)) == pytest.approx(0, abs=0.1)
    with pytest.raises(AutopilotError, match=r"drifted 0\.\d m"):
        bench.run_to()
    assert (bench.stand_in.commander.mode, bench.truth.on_ground) == (Mode.HOLD, False)


@pytest.mark.parametrize(("route", "left"), [("allocator", 0), ("gimbal", 45)])
def test_position_slow_levels_only_the_allocator(route, left):
    bench = tilted(route=route)
    cut(bench)
    bench.stand_in.commander.take_sticks((0, 0, 0, 0))
    assert bench.stand_in.commander.set_mode(Mode.POSITION_SLOW)
    assert tilt_deg(bench.run_for(0.6)) == pytest.approx(left, abs=0.5)


def test_older_firmware_gets_the_gimbal_and_is_refused_the_allocator_before_arming():
    bench = on_older_firmware(scenario(tilt__angle_deg=30)).run_to(Phase.TRACKING).run_for(1.0)
    assert bench.flight.offboard.tilt_commander.route is GIMBAL
    assert tilt_deg(bench) == pytest.approx(30, abs=0.1)
    bench = on_older_firmware(scenario(vehicle__servo__route="allocator"))
    with pytest.raises(AutopilotError, match="reads no thrust vector"):
        bench.run_to()
    assert not bench.stand_in.commander.armed


def test_px4s_own_controller_gets_the_gimbal():
    bench = tilted(10, route="auto", controller__name="px4")
    assert bench.flight.offboard.tilt_commander.route is GIMBAL
    assert tilt_deg(bench) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize("route", ["allocator", "gimbal", "actuator"])
def test_an_output_that_has_not_taken_its_function_is_found_before_arming(route):
    bench = Bench(scenario(vehicle__servo__route=route), PWM_MAIN_FUNC5=0)
    bench.stand_in.parameters_changed = lambda: None
    with pytest.raises(AutopilotError, match="output 5 does not answer"):
        bench.run_to()
    assert Phase.ARMING not in bench.flight.visited


@given(st.floats(0, 1), st.floats(-60, 60), st.permutations([CROOKED, MIRRORED, MIRRORED | {"actuator": 2}]))
def test_the_sideways_thrust_gives_each_servo_its_output_through_px4s_allocator(curve, degrees, outputs):
    outputs = [*outputs, MIRRORED | {"actuator": 6, "values": [0.8, -0.6]}]
    vehicle = scenario(vehicle__servo__outputs=outputs).vehicle
    wanted = ServoCurves(vehicle.servo, ALLOCATOR.scale).outputs(math.radians(degrees))
    allocator = ServoMix(STOCK | declaration(vehicle) | {"THR_MDL_FAC": curve})
    assert allocator.outputs(allocator.inputs(wanted)) == pytest.approx(wanted, abs=1e-6)


def test_three_unlike_calibrations_are_left_to_the_gimbal():
    bent = {"actuator": 2, "angles_deg": [-60, 0, 60], "values": [-0.4, 0.0, 1.0]}
    vehicle = scenario(vehicle__servo__outputs=[CROOKED, MIRRORED, bent]).vehicle
    assert preferred_route(vehicle, lambda route: None) == (GIMBAL, None)
    with pytest.raises(InputError, match="two unlike calibrations"):
        preferred_route(scenario(vehicle__servo=vehicle.servo.model_dump() | {"route": "allocator"}).vehicle)


@pytest.mark.slow
@pytest.mark.parametrize("servo", SERVOS.values(), ids=SERVOS)
def test_px4_levels_a_servo_on_the_gimbal_and_lands_when_the_link_dies(servo):
    bench = tilted(**servo)
    assert (bench.flight.offboard.tilt_commander.route, tilt_deg(bench)) == (
        GIMBAL,
        pytest.approx(45, abs=0.1),
    )
    cut(bench)
    assert tilt_deg(bench.run_for(1.0)) == pytest.approx(0, abs=0.1)
    with pytest.raises(AutopilotError, match="and landed") as ending:
        bench.run_to()
    assert float(re.search(r"drifted (\S+) m", str(ending.value))[1]) < 1.5
    assert (bench.session.results()["landed"], bench.notes.samples[-1].truth.state.position.z > -0.01) == (
        True,
        True,
    )


@pytest.mark.slow
@pytest.mark.parametrize("servo", SERVOS.values(), ids=SERVOS)
def test_a_servo_on_do_set_actuator_flies_and_stays_tilted_in_hold(servo):
    bench = tilted(15, route="actuator", **servo)
    cut(bench)
    with pytest.raises(AutopilotError, match=r"in 5 s the vehicle drifted .* and moves at"):
        bench.run_to()
    assert (bench.stand_in.commander.mode, tilt_deg(bench)) == (Mode.HOLD, pytest.approx(15, abs=0.1))


@pytest.mark.parametrize(
    ("settings", "board", "why"),
    [
        ({"vehicle__servo__outputs": [MIRRORED | {"actuator": n} for n in (1, 2, 3, 4)]}, {}, "4 servos"),
        (
            {
                "vehicle__servo__travel_deg": [-10, 80],
                "vehicle__servo__outputs": [{"actuator": 1, "angles_deg": [-10, 80], "values": [-1, 1]}],
            },
            {},
            "800 to 2200",
        ),
        ({}, {"MNT_MODE_IN": -1}, "restart it"),
    ],
)
def test_where_the_gimbal_cannot_serve_it_is_said_and_the_old_route_flies(settings, board, why):
    bench = (
        on_older_firmware(scenario(tilt__angle_deg=30, **settings), **board)
        .run_to(Phase.TRACKING)
        .run_for(1.0)
    )
    assert any("will not level" in text and why in text for text in bench.notes.messages)
    assert (tilt_deg(bench), bench.stand_in.parameters["COM_OBL_RC_ACT"]) == (pytest.approx(30, abs=0.1), 5)


@given(st.floats(-0.25, 0.25), st.floats(5, 60), st.floats(5, 60), st.booleans(), st.booleans())
def test_the_gimbals_neutral_and_the_resting_pulse_are_zero_tilt(level, back, forward, falling, reverse):
    sign = -1 if falling else 1
    calibration = {"actuator": 1, "angles_deg": [-60, 0, 60], "values": [-0.8 * sign, level, 0.8 * sign]}
    vehicle = scenario(vehicle__servo={"travel_deg": (-back, forward), "outputs": [calibration]}).vehicle
    board = PIXHAWK | {"PWM_AUX_REV": reverse << 4}
    assert preferred_route(vehicle) == (GIMBAL, None)
    values = for_servo_outputs(vehicle, GIMBAL, [[Output("PWM_AUX", 5)]], board)
    least, most = values["PWM_AUX_MIN5"], values["PWM_AUX_MAX5"]
    assert 800 <= least <= 1400 < 1600 <= most <= 2200

    def pulse(output, least, most):  # PX4's mixer_module
        return least + ((-output if reverse else output) + 1) / 2 * (most - least)

    assert [pulse(0, least, most), values["PWM_AUX_DIS5"], values["PWM_AUX_FAIL5"]] == pytest.approx(
        [pulse(level, 1000, 2000)] * 3, abs=1
    )
    for tilt in map(math.radians, (-back, forward / 2, forward)):
        _, [output], [calibrated] = (
            ServoCurves(vehicle.servo, route.scale).outputs(tilt) for route in ROUTES.values()
        )
        assert abs(output) <= 1 + 1e-9
        assert pulse(output, least, most) == pytest.approx(pulse(calibrated, 1000, 2000), abs=1)


def test_another_sender_that_takes_the_gimbal_ends_the_flight_level():
    bench = tilted()
    claim = command_message(1, mavlink.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE, 255, 190, -1, -1)
    bench.stand_in.from_link(Encoder(255, 190)(claim))
    bench.run_to(Phase.HOLDING)
    assert bench.flight.abort_reason == "another sender (system 255, component 190) took the gimbal"
    assert tilt_deg(bench) == pytest.approx(0, abs=1)


def test_a_sender_that_keeps_the_gimbal_gets_a_landing_which_levels_it():
    bench = tilted(20)
    while bench.flight.visited.isdisjoint({Phase.RELEASED, Phase.HOLDING}):
        bench.stand_in.gimbal.owner = (255, 190)
        bench.step()
    assert (bench.stand_in.commander.mode, tilt_deg(bench.run_for(0.5))) == (
        Mode.LAND,
        pytest.approx(0, abs=1),
    )


@pytest.mark.slow
@pytest.mark.parametrize("way", ["uplink", "downlink"])
@pytest.mark.parametrize("seconds", [0.32, 0.6])
def test_a_link_that_comes_back_does_not_return_the_vehicle(way, seconds):
    bench, modes = tilted(safety__max_state_age=1.0), []
    working = getattr(bench, way)
    setattr(bench, way, lambda data: working(data)[:0])
    bench.run_for(seconds)
    setattr(bench, way, working)
    for _ in range(500):  # if PX4 is still in Offboard, we level the rotors first
        bench.step()
        modes.append(bench.stand_in.commander.mode)
    assert "failsafe" in bench.flight.abort_reason
    assert modes[-1] is not Mode.OFFBOARD
    assert Mode.OFFBOARD not in modes[modes.index(modes[-1]) :]
    assert len(set(modes) - {Mode.OFFBOARD}) == 1


@pytest.mark.slow
def test_a_link_that_loses_half_of_everything_is_not_taken_for_a_dead_one():
    bench = tilted(faults=[{"kind": "link_loss", "at": 0.0, "share": 0.5}]).run_to(Phase.LEAD_OUT)
    assert bench.flight.abort_reason is None


def test_a_failsafe_is_told_from_a_pilots_choice():
    by_sticks, by_failsafe = tilted(), tilted()
    for position in (0, 600):
        sticks = mavlink.MAVLink_manual_control_message(1, position, 0, 500, 0, 0)
        by_sticks.stand_in.from_link(Encoder(255, 190)(sticks))
    by_failsafe.stand_in.commander.take_setpoint = lambda setpoint: None
    assert (
        by_sticks.run_for(0.6).flight.abort_reason
        == "PX4 left offboard for Position: the pilot took the vehicle"
    )
    assert (
        by_failsafe.run_for(0.6).flight.abort_reason
        == "PX4 left offboard for Land: its failsafe took the vehicle"
    )
    assert tilt_deg(by_sticks) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("route", ["gimbal", "actuator"])
def test_a_crash_leaves_no_tilt_for_the_next_arming(route):
    dead = [{"kind": "weak_motor", "at": 1.0, "motor": motor, "factor": 0.0} for motor in (1, 2, 3, 4)]
    limits = {f"safety__max_{key}": 100 for key in ("tracking_error", "saturation", "rate")}
    bench = tilted(route=route, faults=dead, safety__min_height=-1, **limits).run_to()
    for _ in range(200):
        bench.advance()
    assert (bench.session.mission.crashed, tilt_deg(bench)) == (True, pytest.approx(0, abs=0.1))
