"""What a board does to a servo, and the checks and parameters that keep it safe."""

import math

import pytest

from hil.errors import InputError
from hil.ground.parameter_files import values_for
from hil.mocap.checks import settings_checks
from hil.options import RunMode
from hil.parameters.files import shipped_values
from hil.parameters.geometry import for_geometry
from hil.parameters.settings import FirmwareSettings
from hil.px4.events import EstimatorHealth, Version
from hil.px4.firmware import mixer
from hil.px4.modes import Mode
from hil.px4.outputs import Output
from hil.routes.choice import find_route
from hil.runner.setup import parameter_plan
from hil.safety.checks import Grade
from hil.safety.preflight import AutopilotStatus, preflight
from hil.standin.core import StandIn
from tests.support.bench import Simulation, scenario, simulated

OFF_CENTRE = scenario(vehicle__servo__outputs=[{"actuator": 1, "angles_deg": [-65, 85], "values": [-1, 1]}])
AUX5 = [[Output("PWM_AUX", 5)]]


def pushed(flown=OFF_CENTRE, target="flight", outputs=AUX5, v1_18=False, **before):
    board = FirmwareSettings(StandIn(before).parameters)
    if not v1_18:
        del board.parameters["COM_FLTMODE_BOOT"]
    return board.parameters | board.translate(
        values_for(parameter_plan(flown), target, outputs if target == "flight" else (), board)
    )


def findings(
    parameters,
    flown=OFF_CENTRE,
    mode=RunMode.FLIGHT,
    is_global=True,
    transmitter=True,
    ratio=0.1,
    has_position=True,
):
    route = find_route(flown.vehicle, parameters, mode is RunMode.HITL)
    estimator = EstimatorHealth(has_position, ratio, is_global)
    facts = AutopilotStatus(
        mode.traits,
        Version((0, 0, 0), ""),  # as an untagged build reports
        FirmwareSettings(parameters),
        route,
        True,
        transmitter,
        estimator,
        1.0,
        100.0,
        0.0,
        0.3,
        0.3,
    )
    return {
        check.name: check
        for check in preflight(flown.vehicle, 0.2, flown.sensors, facts)
        if check.grade is not Grade.OK
    }


def tilt_after(simulation, seconds):
    for _ in range(round(seconds / 0.004)):
        simulation.advance()
    return math.degrees(simulation.truth.hinges[0].value)


@pytest.mark.parametrize("route", ["allocator", "gimbal", "actuator"])
def test_a_servo_rests_at_its_stop_on_a_new_board_and_at_zero_tilt_after_push(route):
    assert tilt_after(Simulation(simulated(scenario()), {"PWM_MAIN_FUNC5": 301}), 1.0) == pytest.approx(
        -60, abs=0.1
    )
    flown = scenario(vehicle__servo=OFF_CENTRE.vehicle.servo.model_dump(exclude_none=True) | {"route": route})
    vehicle = Simulation(simulated(flown), pushed(flown, outputs=[[Output("PWM_MAIN", 5)]], v1_18=True))
    flight = vehicle.stand_in.commander
    disarmed = tilt_after(vehicle, 2.5)
    assert flight.set_mode(Mode.TAKEOFF) and flight.arm()  # noqa: PT018
    uncommanded, flight.mode = tilt_after(vehicle, 1.0), Mode.TERMINATION
    assert [disarmed, uncommanded, tilt_after(vehicle, 0.3)] == pytest.approx([0, 0, 0], abs=0.1)


def test_a_servo_in_a_dshot_group_does_not_move():
    assert (
        tilt_after(Simulation(simulated(scenario()), {"PWM_MAIN_FUNC5": 301, "PWM_MAIN_TIM2": -3}), 1.0)
        == 0.0
    )


@pytest.mark.parametrize(
    ("change", "name", "fix"),
    [
        ({"PWM_AUX_DIS5": 1000}, "servo at rest", "set PWM_AUX_DIS5 to 1433"),
        ({"PWM_AUX_FAIL5": 1500}, "servo at rest", "set PWM_AUX_FAIL5 to 1433"),
        ({"PWM_AUX_MAX5": 2000}, "servo range", "set PWM_AUX_MAX5 to 1833"),
        ({"PWM_AUX_CENT5": 1500}, "servo range", "set PWM_AUX_CENT5 to 1433"),
        ({"PWM_AUX_TIM1": 400}, "servo pulses", "set PWM_AUX_TIM1 to 50"),
        (
            {"PWM_AUX_TIM1": -3, "PWM_AUX_FUNC6": 101},
            "servo pulses",
            "move the servo to a group without motors",
        ),
        ({"MNT_TAU": 0.3}, "tilt output", "set MNT_TAU to 0"),
        ({"MNT_MODE_IN": 0}, "tilt output", "set MNT_MODE_IN to 4"),
        ({"MNT_DO_STAB": 1}, "tilt output", "set MNT_DO_STAB to 0"),
        ({"COM_RC_OVERRIDE": 1}, "pilot", "set COM_RC_OVERRIDE to 3"),
        ({"COM_OBL_RC_ACT": 7}, "offboard loss", "COM_OBL_RC_ACT to 4"),
    ],
)
def test_each_trap_is_refused_with_its_remedy(change, name, fix):
    assert not findings(pushed())
    found = findings(pushed() | change)[name]
    assert (found.grade, fix in found.fix) == (Grade.FAILED, True), found


@pytest.mark.parametrize(
    ("change", "fix"),
    [
        ({"CA_R4_SLEW": 1.0}, "set CA_R4_SLEW to 0"),
        ({"CA_ROTOR4_AX": -1.0}, "set CA_ROTOR4_AX to 1"),
        ({"CA_ROTOR4_PZ": 0.1}, "set CA_ROTOR4_PZ to 0"),
        ({"COM_FLTMODE_BOOT": None}, "v1.18 and later"),
    ],
)
def test_each_trap_of_the_allocator_is_refused_with_its_remedy(change, fix):
    board = pushed(v1_18=True)
    assert (board["PWM_AUX_FUNC5"], board["COM_OBL_RC_ACT"], findings(board)) == (105, 5, {})
    found = findings({name: value for name, value in (board | change).items() if value is not None})
    assert (found["tilt output"].grade, fix in found["tilt output"].fix) == (Grade.FAILED, True)


def test_a_board_moves_between_the_routes_and_passes_on_each():
    board = pushed() | {"COM_FLTMODE_BOOT": 0}
    assert not findings(board)
    for route, function, motors in (("auto", 105, 5), ("gimbal", 421, 4), ("allocator", 105, 5)):
        flown = scenario(vehicle__servo=OFF_CENTRE.vehicle.servo.model_dump() | {"route": route})
        board = pushed(flown, outputs=(), v1_18=True, **board)
        assert (board["PWM_AUX_FUNC5"], board["CA_ROTOR_COUNT"], findings(board)) == (function, motors, {})
    larger = pushed(scenario(vehicle="many"), v1_18=True, **board)
    assert (larger["CA_ROTOR4_AX"], larger["CA_ROTOR4_AZ"], larger["CA_R_REV"] & 16) == (0, -1, 0)


def test_a_rotor_of_a_larger_frame_is_never_taken_for_the_servo():
    hexarotor = {"CA_ROTOR_COUNT": 6, "CA_ROTOR4_PX": 0.2, "PWM_MAIN_FUNC5": 105, "PWM_MAIN_FUNC6": 106}
    for outputs in ([[Output("PWM_MAIN", 5)]], AUX5):
        with pytest.raises(InputError, match="PWM_MAIN_FUNC5 has the function 105"):
            pushed(outputs=outputs, v1_18=True, **hexarotor)


def test_what_else_in_px4_meets_the_servo_is_warned_of():
    assert "Position Slow" in findings(pushed(COM_FLTMODE3=9))["flight modes"].found
    assert not findings(pushed(v1_18=True, COM_FLTMODE3=9))


def test_a_hover_estimate_that_the_tilt_can_mislead_is_warned_of_and_left_to_the_user():
    board = pushed(HTE_THR_RANGE=0.2, HTE_HT_NOISE=0.0036)
    assert board["HTE_THR_RANGE"] == pytest.approx(0.2)
    assert "HTE_THR_RANGE to 0.087" in findings(board)["hover thrust"].fix
    assert not findings(board | {"HTE_THR_RANGE": 0.087})


def test_a_push_leaves_px4s_own_flying_as_it_was():
    flown = scenario(vehicle__rotors__max_thrust=35.0)  # it hovers at a throttle of 0.23
    before = for_geometry(flown.vehicle) | {"THR_MDL_FAC": 0.0, "MPC_THR_HOVER": 0.25, "CA_ROTOR0_KM": 0.0201}
    board = pushed(flown, **before)
    assert {name: board[name] for name in before} == before
    assert 0.1 < board["MPC_THR_MIN"] <= 0.12
    assert pushed(flown)["MPC_THR_HOVER"] == pytest.approx(0.23, abs=0.01)


@pytest.mark.parametrize("coefficient", [1.0, 6.5])
def test_a_push_never_takes_the_yaw_away(coefficient):
    flown = scenario(vehicle__rotors__reaction=[0.005, 0.005, -0.005, -0.005])
    board = pushed(flown, **{f"CA_ROTOR{rotor}_CT": coefficient for rotor in range(4)})
    assert (mixer(board)[:, 2], findings(board, flown)) == (pytest.approx([1, 1, -1, -1]), {})
    weak = board | {f"CA_ROTOR{rotor}_CT": coefficient for rotor in range(4)}
    assert (mixer(weak)[:, 2].any(), "only some axes" in findings(weak, flown)["rotor geometry"].found) == (
        False,
        True,
    )


def test_a_global_position_is_not_believed_under_motion_capture():
    flown = scenario("indoor")
    found = findings(pushed(flown) | {"COM_OBL_RC_ACT": 5}, flown, is_global=True)
    assert "without a global position" in found["offboard loss"].found


def test_the_failsafe_must_be_one_that_the_vehicle_can_enter():
    hold, position = (pushed() | {"COM_OBL_RC_ACT": action} for action in (5, 0))
    assert "without a global position" in findings(hold, is_global=False)["offboard loss"].found
    assert "without a transmitter" in findings(position, transmitter=False)["offboard loss"].found
    assert findings(hold).keys() == findings(position).keys() == {"dead link"}
    assert not findings(pushed(), is_global=False)


def test_a_board_set_up_for_do_set_actuator_passes_with_its_own_range_and_a_warning():
    flown = scenario(vehicle__servo__route="actuator")
    board = pushed(flown, PWM_AUX_MIN5=900, PWM_AUX_MAX5=2000)
    assert (board["PWM_AUX_FUNC5"], board["PWM_AUX_MIN5"], board["PWM_AUX_DIS5"]) == (301, 900, 1450)
    [(name, found)] = findings(board, scenario()).items()
    assert (name, found.grade, found.found) == ("dead link", Grade.WARNING, "PX4 will not level the rotors")


@pytest.mark.parametrize(
    ("output", "before", "words"),
    [
        (4, {"PWM_AUX_FUNC1": 101}, "shares PWM_AUX_TIM0 with the motor on PWM_AUX_FUNC1"),
        (5, {"PWM_AUX_FUNC5": 102}, "choose a free output"),
        (5, {"PWM_AUX_FUNC5": 301, "PWM_AUX_MIN5": 900}, r"pulse_range_us = \[900, 2000\]"),
        (5, {"PWM_AUX_TIM3": 400}, "which timer drives PWM_AUX_FUNC5"),
    ],
)
def test_push_does_not_guess_or_touch_a_motor(output, before, words):
    with pytest.raises(InputError, match=words):
        pushed(outputs=[[Output("PWM_AUX", output)]], **before)


def test_the_vehicle_file_can_state_the_timer_and_a_faster_servo():
    flown = scenario(vehicle__servo__timers={"PWM_AUX_TIM3": [5, 6]}, vehicle__servo__pulse_rate=333)
    assert pushed(flown, PWM_AUX_TIM3=400)["PWM_AUX_TIM3"] == 333


def test_a_cameras_gimbal_is_left_alone():
    board = pushed(MNT_MODE_IN=4, MNT_RANGE_PITCH=70.0, PWM_AUX_FUNC8=421)
    assert (board["PWM_AUX_FUNC5"], board["PWM_AUX_FUNC8"], board["MNT_RANGE_PITCH"]) == (301, 421, 70.0)
    assert findings(board).keys() == {"dead link"}


@pytest.mark.parametrize("change", [{"SENS_BOARD_ROT": 4}, {"SENS_BOARD_Y_OFF": 2.0}, {"UAVCAN_ENABLE": 2}])
def test_hitl_refuses_a_board_that_would_corrupt_the_simulated_sensors(change):
    assert not findings(pushed(target="hitl", **change), mode=RunMode.HITL)
    assert (
        next(iter(change))
        in findings(pushed(target="hitl") | change, mode=RunMode.HITL)["simulated sensors"].fix
    )


def test_hitl_refuses_a_board_whose_real_outputs_are_live():
    found = findings(pushed(target="hitl") | {"PWM_MAIN_FUNC3": 103}, mode=RunMode.HITL)["real outputs"]
    assert (found.grade, found.found) == (Grade.FAILED, "PX4 would drive PWM_MAIN_FUNC3 in HITL too")


def test_px4s_own_simulator_on_a_board_needs_the_real_outputs_disabled_too():
    flown = scenario(vehicle="x500")
    board = pushed(flown, outputs=()) | {"SYS_HITL": 2}
    assert findings(board, flown).keys() == {"real outputs"}
    assert not findings(board | {f"PWM_MAIN_FUNC{number}": 0 for number in range(1, 5)}, flown)


def test_an_upset_estimator_needs_a_reboot_in_hitl_and_a_calibration_in_flight():
    assert "reboot" in findings(pushed(target="hitl"), mode=RunMode.HITL, ratio=2.0)["estimator"].fix
    assert "compass" in findings(pushed(target="flight"), ratio=2.0)["estimator"].fix


def test_hitl_sets_up_the_estimator_of_v1_13_and_leaves_later_ones_alone():
    old = {"EKF2_HGT_MODE": 0, "EKF2_AVEL_DELAY": 5.0}
    board = pushed(target="hitl", **old)
    assert ([board[name] for name in old], "estimator" in findings(board, mode=RunMode.HITL)) == (
        [1, 150],
        False,
    )
    assert "EKF2_HGT_MODE to 1" in findings(board | old, mode=RunMode.HITL)["estimator"].fix
    assert pushed(target="hitl", EKF2_AVEL_DELAY=5.0)["EKF2_AVEL_DELAY"] == 5.0


@pytest.mark.parametrize("target", ["hitl", "flight"])
def test_push_sets_up_motion_capture(target):
    flown = scenario("indoor", sensors__mocap_delay=0.03)

    def grades(parameters):
        return [
            check.grade
            for check in settings_checks(
                flown.sensors, FirmwareSettings(parameters), EstimatorHealth(True, 0.1)
            )
        ]

    board = pushed(flown, target)
    assert (grades(StandIn().parameters)[0], grades(board)) == (Grade.FAILED, [Grade.OK] * 2)
    assert (board["EKF2_EV_DELAY"], board["SYS_HAS_MAG"], board["COM_OBL_RC_ACT"]) == (30, 0, 4)


def test_disabled_sticks_and_an_estimator_tuned_for_hitl_are_refused():
    after_hitl = pushed() | {name: value for name, value in shipped_values("hitl").items() if "NOISE" in name}
    assert findings(after_hitl)["estimator"].found == "it is tuned for simulated sensors"
    assert findings(pushed() | {"COM_RC_IN_MODE": 4})["pilot"].found == "the sticks are disabled"


@pytest.mark.parametrize(
    ("change", "fix"),
    [({}, "wait for a GPS fix"), ({"GPS_1_CONFIG": 0}, "GPS port"), ({"EKF2_GPS_CTRL": 0}, "without GPS")],
)
def test_an_estimator_without_a_position_is_refused_with_the_likely_cause(change, fix):
    assert fix in findings(pushed() | change, has_position=False)["estimator"].fix


@pytest.mark.parametrize(("airframe", "refused"), [(4001, False), (6001, True)])
def test_the_fixed_mixers_of_v1_13_fly_only_a_quad_x_and_hide_the_servo(airframe, refused):
    found = findings(pushed() | {"SYS_CTRL_ALLOC": 0, "SYS_AUTOSTART": airframe})
    assert ("rotor geometry" in found, found["tilt output"].grade) == (refused, Grade.WARNING)


def test_px4s_built_in_simulator_must_be_flown_with_its_own_vehicle():
    sih = {"SYS_AUTOSTART": 10040, "SIH_MASS": 1.0}
    assert "sih-circle" in findings(pushed() | sih)["simulated vehicle"].fix
    own = scenario("sih-circle", px4__parameters={})
    assert not {"simulated vehicle", "tilt output"} & findings(pushed(own, outputs=[]) | sih, own).keys()


@pytest.mark.parametrize(
    ("route", "change", "fix"),
    [
        ("actuator", {"COM_FLTMODE_BOOT": 0}, "move the servo to the allocator"),
        ("actuator", {}, "move the servo to the gimbal output"),
        ("gimbal", {"COM_OBL_RC_ACT": 5}, "only Land and Return level them"),
    ],
)
def test_a_route_that_a_dead_link_leaves_tilted_is_told_of_a_better_one(route, change, fix):
    board = pushed(scenario(vehicle__servo__route=route)) | change
    assert fix in findings(board, scenario())["dead link"].fix


def test_a_hexarotor_is_told_that_the_servo_defeats_px4s_motor_failure_handling():
    flown = scenario(vehicle="many")
    board = pushed(flown, v1_18=True) | {"CA_FAILURE_MODE": 1}
    assert "seventh motor" in findings(board, flown)["motor failure"].found
