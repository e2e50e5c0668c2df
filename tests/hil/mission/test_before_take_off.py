"""The phases up to the hand-over, each flown only as far as the point in question."""

import pytest

from hil import InputError, RunMode, RunOptions
from hil.errors import AutopilotError
from hil.options import Clock, TorquePath
from hil.px4.modes import Mode
from hil.px4.wire import mavlink
from hil.safety.checks import Grade
from hil.telemetry.phase import Phase
from tests.support.bench import PILOTED, Bench, rewriting, scenario, without_odometry

A_BOARD = {"autopilot": "px4", "board": True, "clock": Clock.WALL, "our_plant": False}
IN_HITL = RunMode.HITL.traits._asdict()


def test_the_stand_in_does_not_pass_for_a_real_px4():
    with pytest.raises(AutopilotError, match="the stand-in answered"):
        Bench(scenario(), traits={"autopilot": "px4"}).run_to(Phase.ARMING)


def as_a_board(message):
    if message.get_type() == "AUTOPILOT_VERSION":
        message.flight_custom_version = [7] * 8


@pytest.mark.parametrize("our_plant", [False, True])
def test_a_real_vehicle_on_the_simulators_port_is_left_untouched(our_plant):
    bench = Bench(scenario(), traits={"autopilot": "px4", "our_plant": our_plant}, COM_OF_LOSS_T=1.0)
    before, commands = dict(bench.stand_in.parameters), set()
    bench.downlink = rewriting(as_a_board)
    bench.intercept_commands(lambda command, _: commands.add(command))
    with pytest.raises(AutopilotError, match="not shown to be a simulator"):
        bench.run_to(Phase.ARMING)
    assert (bench.stand_in.parameters, commands) == (before, {mavlink.MAV_CMD_REQUEST_MESSAGE})


def test_a_px4_that_is_armed_already_is_refused():
    bench = Bench(scenario())
    bench.downlink = rewriting(
        lambda message: setattr(message, "base_mode", mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
    )
    with pytest.raises(AutopilotError, match="armed already"):
        bench.run_to(Phase.ARMING)


def test_a_board_that_is_not_in_hitl_mode_is_refused():
    with pytest.raises(AutopilotError, match="Set SYS_HITL to 1"):
        Bench(scenario(), traits=IN_HITL).run_to(Phase.ARMING)


def test_a_misspelt_parameter_is_named_with_the_nearest():
    bench = Bench(scenario(px4__parameters={"MC_ROLL_Q": 5.0}))
    with pytest.raises(InputError, match=r"no MC_ROLL_Q.*MC_ROLL_P"):
        bench.run_to(Phase.ARMING)


def test_torque_is_not_sent_to_firmware_that_would_ignore_it():
    options = RunOptions(torque_path=TorquePath.ACTUATOR_CONTROLS)
    with pytest.raises(AutopilotError, match=r"only PX4 up to v1\.13 takes it"):
        Bench(scenario(), options=options).run_to(Phase.ARMING)
    with pytest.raises(AutopilotError, match="a lockstep build ignores it"):
        Bench(scenario(), options=options, SYS_CTRL_ALLOC=1).run_to(Phase.ARMING)


def test_another_plants_px4_keeps_its_outputs():
    bench = Bench(scenario(), traits={"our_plant": False}, PWM_MAIN_FUNC6=407).run_to(Phase.ARMING)
    assert bench.stand_in.parameters["PWM_MAIN_FUNC6"] == 407


def test_a_vehicle_that_nobody_picks_up_does_not_pass_the_check_of_its_poses():
    bench = Bench(scenario("indoor", controller__name="px4", tilt__mode="fixed"), A_BOARD | PILOTED)
    inspection = bench.session.mission.inspection
    inspection.check_only = True
    bench.run_to()
    assert any(text.startswith("pick the vehicle up") for text in bench.notes.messages)
    assert (inspection.checks[-1].grade is Grade.OK, bench.stand_in.commander.armed) == (False, False)


def test_a_pilots_switch_before_the_take_off_ends_the_run():
    bench = Bench(scenario()).run_to(Phase.ARMING)
    commander = bench.stand_in.commander
    commander.arm = lambda: False
    for _ in range(3):
        commander.take_sticks((0, 0, 0, 0))
        bench.run_for(0.4)
    commander.take_sticks((0, 0, 0, 0))
    assert commander.set_mode(Mode.POSITION)
    assert bench.run_to().flight.abort_reason.startswith("the pilot chose Position before the take-off")


def test_a_refusal_to_arm_says_what_is_missing(monkeypatch):
    monkeypatch.setattr("hil.mission.autopilot_phases.ARMING_TIMEOUT", 1.0)
    monkeypatch.setattr("hil.standin.core._POSITION_KNOWN", 0)
    bench = Bench(scenario()).run_to(Phase.ARMING)
    bench.downlink = without_odometry()
    with pytest.raises(AutopilotError, match=r"(?s)would not arm.*no position.*no fresh state"):
        bench.run_to()


def test_a_take_off_that_the_pilot_stops_short_is_theirs():
    bench = Bench(scenario(height=10.0)).run_to(Phase.TAKEOFF)
    while -bench.truth.state.position.z < 1.0:
        assert bench.run_for(0.004).now < 20.0
    bench.stand_in.commander.set_mode(Mode.HOLD)
    assert "short of 10 m: the pilot took the vehicle" in bench.run_to(Phase.RELEASED).flight.abort_reason


def test_a_board_may_take_off_to_a_height_of_its_own():
    bench = Bench(scenario(height=10.0), traits={"board": True, "our_plant": False}, MIS_TAKEOFF_ALT=2.5)
    assert -bench.run_to(Phase.ENGAGING).truth.state.position.z == pytest.approx(2.5, abs=0.3)
    assert bench.flight.abort_reason is None


def test_a_px4_that_refuses_offboard_is_landed_with_that_reason():
    bench = Bench(scenario(height=1.5)).refuse([Mode.OFFBOARD]).run_to(Phase.LANDING)
    assert bench.flight.abort_reason.startswith("PX4 would not enter offboard (is MAV_FWDEXTSP 1?)")


def test_no_hand_over_is_made_without_states():
    bench = Bench(scenario(height=1.5)).run_to(Phase.ENGAGING)
    bench.downlink = without_odometry()
    assert "no fresh state to fly on" in bench.run_to(Phase.LANDING).flight.abort_reason
    assert Phase.LEAD_IN not in bench.flight.visited


def test_a_pilot_is_offered_the_vehicle_only_with_a_position_and_outside_a_failsafe(monkeypatch):
    bench = Bench(scenario(height=3.0), PILOTED).run_to(Phase.STANDBY).run_for(2.0)
    commander = bench.stand_in.commander
    assert commander.set_mode(Mode.TAKEOFF)
    assert commander.arm()
    assert bench.run_for(7.0).notes.messages[-1] == "ready: switch to offboard to begin"
    with monkeypatch.context() as patch:
        patch.setattr("hil.standin.core._POSITION_KNOWN", 0)
        assert bench.run_for(2.0).notes.messages[-1] == "waiting for a position estimate"
    assert not commander.set_mode(Mode.OFFBOARD)
    bench.downlink = rewriting(lambda message: setattr(message, "system_status", mavlink.MAV_STATE_CRITICAL))
    assert "end PX4's failsafe" in bench.run_for(2.0).notes.messages[-1]
