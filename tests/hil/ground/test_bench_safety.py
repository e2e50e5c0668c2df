"""No command on the bench turns a propeller, takes an output or spoils a board that flies."""

import shutil
import signal

import numpy as np
import pytest

from hil.parameters.files import read_file, shipped_file
from hil.parameters.geometry import for_geometry
from hil.parameters.vehicle_import import draft_vehicle
from hil.px4.outputs import MOTORS, Output
from hil.safety.checks import Grade
from hil.scenario import load_vehicle
from tests.hil.safety.test_board import findings
from tests.support.bench import scenario
from tests.support.commands import ROOT
from tests.support.workbench import HEXAROTOR, QUADROTOR, TRICOPTER, Workbench, multirotor

AUX5 = ["--servo-output", "PWM_AUX_FUNC5"]
OMNI = for_geometry(load_vehicle("omni-octo")) | {f"PWM_MAIN_FUNC{n}": 100 + n for n in range(1, 9)}
AT_THE_MIDDLE = {f"PWM_MAIN_DIS{number}": 1500 for number in range(1, 9)}
SPOILT_HEXAROTOR = HEXAROTOR | {"CA_ROTOR_COUNT": 5, "CA_R_REV": 16} | for_geometry(load_vehicle("tiltquad"))
SPOILT_HEXAROTOR |= {"CA_ROTOR_COUNT": 5, "CA_ROTOR4_AX": 1.0, "CA_ROTOR4_AZ": 0.0, "CA_ROTOR4_KM": 0.0}
"""As release b3b9072 left it after a push of tiltquad."""


@pytest.fixture
def bench(monkeypatch, tmp_path):
    return lambda parameters, **options: Workbench(monkeypatch, tmp_path, parameters, **options)


def refused(board, result, words, status=2):
    assert (result.exit_code, board.written) == (status, []), result.output
    assert words in " ".join(result.output.split())


def done(board, result):
    assert (result.exit_code, board.accidents) == (0, []), result.output
    return " ".join(result.output.split())


def own_file(board, folder):
    (folder / "own.toml").write_text(draft_vehicle(board.parameters, "mine", mass=1.2).text())
    return ["--vehicle", folder / "own.toml"]


def test_hitl_disables_every_real_output_and_restore_brings_them_back(bench):
    board = bench(QUADROTOR | {"PWM_AUX_FUNC8": 401, "UAVCAN_EC_FUNC1": 101, "PWM_MAIN_MIN2": 1050})
    assert "after: none is in use" in done(board, board.push("--backup", "old", target="hitl"))
    board.stand_in.boot()
    assert board.stand_in.board.signals(dict.fromkeys(range(500), 1.0), False) == {}
    done(board, board.run("restore", "old"))
    assert board.differences() == {}


def test_a_file_that_enters_hitl_disables_them_too_and_none_is_enabled_afterwards(bench, tmp_path):
    board = bench(QUADROTOR)
    (tmp_path / "enter").write_text("SYS_HITL,1\n")
    (tmp_path / "enable").write_text("PWM_MAIN_FUNC1,101\n")
    done(board, board.run("push", "--file", "enter"))
    assert [board.parameters[f"PWM_MAIN_FUNC{number}"] for number in range(1, 5)] == [0] * 4
    board.written.clear()
    refused(board, board.run("push", "--file", "enable"), "set up for HITL")


@pytest.mark.parametrize("words", [[], AUX5, ["--servo-output", "PWM_MAIN_FUNC5"]])
@pytest.mark.parametrize("frame", [HEXAROTOR, multirotor(range(0, 360, 45), [1, -1] * 4), SPOILT_HEXAROTOR])
def test_tiltquad_is_not_written_to_a_larger_frame(bench, frame, words):
    board = bench(frame)
    refused(board, board.push(*words), "PWM_MAIN_FUNC5")


def test_a_larger_frame_that_was_rebuilt_loses_the_outputs_of_its_other_rotors(bench):
    board = bench(HEXAROTOR)
    done(board, board.push(*AUX5, "--rewired"))
    assert [board.parameters[f"PWM_{name}"] for name in ("MAIN_FUNC5", "MAIN_FUNC6", "AUX_FUNC5")] == [
        0,
        0,
        105,
    ]


@pytest.mark.parametrize("second_push", [{}, {"PWM_MAIN_DIS5": 1500, "PWM_MAIN_FAIL5": 1500}])
def test_a_hexarotor_that_an_earlier_release_spoilt_is_neither_swept_nor_passed(bench, second_push):
    board = bench(SPOILT_HEXAROTOR | second_push)
    assert ("PWM_MAIN_FUNC5", "armed", pytest.approx(0.5)) in board.unasked_thrust()
    result = board.run("calibrate", "--vehicle", "tiltquad", "--out", "mine.toml")
    refused(board, result, "the motor on PWM_MAIN_FUNC5 is driven as a tilt servo", 3)
    assert (board.tested, "TAKE THE PROPELLERS OFF" in result.output) == ([], True)
    assert findings(board.parameters, scenario())["outputs"].grade is Grade.FAILED
    assert "A MOTOR, as a tilt servo" in board.run("diff", "--target", "flight").output


def test_a_spoilt_hexarotor_is_mended_by_its_own_file_without_a_flag(bench, tmp_path):
    own = own_file(bench(HEXAROTOR), tmp_path)
    board = bench(SPOILT_HEXAROTOR)
    assert board.push(*own).exit_code == 0
    assert (board.unasked_thrust(), board.parameters["CA_ROTOR_COUNT"]) == ([], 6)


def test_reversible_rotors_need_speed_controllers_that_are_said_to_run_both_ways(bench):
    board = bench(OMNI | {"CA_R_REV": 0})
    refused(board, board.push("--vehicle", "omni-octo"), "50% throttle when just armed")
    board = bench(OMNI, two_way=True)
    assert ("PWM_MAIN_FUNC1", "disarmed", -1.0) in board.unasked_thrust()
    refused(board, board.push("--vehicle", "omni-octo"), "--escs-changed")
    assert board.push("--vehicle", "omni-octo", "--escs-changed").exit_code == 0
    assert (board.unasked_thrust(), board.parameters["PWM_MAIN_DIS8"]) == ([], 1500)


def test_a_file_that_omits_reversible_leaves_the_boards_bits(bench):
    board = bench(QUADROTOR | AT_THE_MIDDLE | {"CA_R_REV": 15}, two_way=True)
    assert "they stay so" in done(board, board.push(*AUX5))
    assert (board.parameters["CA_R_REV"], findings(board.parameters, scenario())) == (31, {})


@pytest.mark.parametrize(
    ("frame", "rows", "words"),
    [
        (QUADROTOR, "PWM_MAIN_DIS2,1500", "50% throttle when disarmed or killed"),
        (QUADROTOR, "PWM_MAIN_FAIL2,1700", "70% throttle when in failsafe"),
        (QUADROTOR, "PWM_MAIN_REV,4", "PWM_MAIN_FUNC3 gets 100% throttle when just armed"),
        (QUADROTOR, "CA_R_REV,1", "50% throttle when just armed"),
        (QUADROTOR, "PWM_MAIN_FUNC4,301", "is driven as a payload"),
        (QUADROTOR, "PWM_MAIN_FUNC1,102\nPWM_MAIN_FUNC2,101", "front right, and would be at the back left"),
        (QUADROTOR, "SYS_AUTOSTART,6001", "other rotors at the next boot"),
        (QUADROTOR | {"PWM_MAIN_TIM0": -3}, "DSHOT_3D_ENABLE,1", "50% throttle when just armed"),
        (QUADROTOR | {"PWM_MAIN_TIM0": -3, "PWM_MAIN_DIS1": 1500}, "PWM_MAIN_TIM0,400", "when disarmed"),
        (QUADROTOR, "PWM_MAIN_TIM0,-3\nPWM_MAIN_DIS1,1500", "when disarmed"),
        (multirotor([45, 225, -45, 135], [1, 1, -1, -1], "UAVCAN_EC"), "CA_R_REV,2", "50% throttle"),
        (TRICOPTER, "CA_AIRFRAME,0", "which PX4 flies with and would lose"),
    ],
)
def test_any_file_passes_the_same_judge(bench, tmp_path, frame, rows, words):
    (tmp_path / "mine").write_text(rows)
    board = bench(frame)
    refused(board, board.run("push", "--file", "mine"), words)
    refused(board, board.run("restore", "mine"), words)
    assert "push would refuse" in board.run("diff", "--file", "mine").output


def test_a_simulators_settings_do_not_go_to_a_board(bench):
    board = bench(QUADROTOR)
    refused(board, board.push(target="sitl"), "for a simulator", 3)
    refused(board, board.run("push", "--file", shipped_file("sitl"), "--skip-missing"), "for a simulator", 3)


def test_generate_guards_the_outputs_that_it_assumes_and_enables_last(bench, tmp_path):
    board = bench(QUADROTOR)
    flight = ["generate", "--target", "flight"]
    refused(board, board.run(*flight, "--servo-output", "PWM_MAIN_FUNC4"), "choose a free output")
    refused(board, board.run(*flight, "--vehicle", "omni-octo"), "reversible rotors")
    assert board.run(*flight, "--servo-output", "PWM_MAIN_FUNC4", "--rewired").exit_code == 0
    assert "without seeing a board" in done(board, board.run(*flight, *AUX5, "--out", "made"))
    assert list(read_file(tmp_path / "made"))[-2:] == ["PWM_AUX_FUNC5", "CA_ROTOR_COUNT"]


@pytest.mark.parametrize(
    "change", [{}, {"PWM_AUX_REV": 16, "PWM_AUX_MIN5": 1100, "PWM_AUX_MAX5": 2000}, {"CA_SV_TL0_TD": 270}]
)
def test_a_tricopter_keeps_its_servo_and_the_pulse_of_each_angle(bench, tmp_path, change):
    board = bench(TRICOPTER | change)
    servo = Output("PWM_AUX", 5)
    before = [board.stand_in.board.signals({201: angle / 45}, False)[servo] for angle in (-45, 0, 20)]
    assert "hover by hand" in done(board, board.push(*own_file(board, tmp_path), "--backup", "old"))
    board.stand_in.boot()
    after = [board.stand_in.board.signals({104: angle / 45}, False)[servo] for angle in (-45, 0, 20)]
    [calibration] = load_vehicle(tmp_path / "own.toml").hinges[0].outputs
    assert (after, calibration.angles_deg) == (pytest.approx(before, abs=0.5), [-45, 45])
    assert not findings(board.parameters, scenario(vehicle=str(tmp_path / "own.toml")))
    done(board, board.run("restore", "old"))
    assert board.differences() == {}


def test_the_import_keeps_a_mapping_that_is_neither_centred_nor_rising():
    values = TRICOPTER | {"CA_SV_TL0_MINA": 30.0, "CA_SV_TL0_MAXA": -40.0}
    values |= {"PWM_AUX_MIN5": 1050, "PWM_AUX_MAX5": 1950, "PWM_AUX_CENT5": 1545}
    [hinge] = draft_vehicle(values, "", mass=1.2).vehicle().hinges
    [output] = hinge.outputs
    assert (hinge.pulse_range_us, output.angles_deg, output.values) == (
        (1050, 1950),
        [-40, -5, 30],
        [1, 0.1, -1],
    )


def test_a_file_that_maps_the_tricopters_servo_otherwise_is_refused_with_the_boards_lines(bench, tmp_path):
    board = bench(TRICOPTER)
    result = board.push("--vehicle", "tricopter")
    refused(board, result, "would stand at -45 deg when the vehicle file asks for -35")
    lines = result.stderr.partition("is right:")[2]
    (tmp_path / "mine.toml").write_text((ROOT / "scenarios/vehicles/tricopter.toml").read_text() + lines)
    done(board, board.push("--vehicle", "mine.toml"))
    assert [board.parameters[f"PWM_AUX_{key}5"] for key in ("FUNC", "MIN", "MAX")] == [104, 1111, 1889]


@pytest.mark.parametrize("vtol", [{"SYS_AUTOSTART": 13030}, {"VT_TYPE": 1, "VT_F_TRANS_DUR": 5.0}])
def test_a_board_that_starts_as_a_vtol_is_refused_and_fails_the_check(bench, vtol):
    board = bench(QUADROTOR | vtol)
    refused(board, board.push(*AUX5), "starts as a VTOL", 3)
    board = bench(QUADROTOR)
    done(board, board.push(*AUX5))
    assert "zeroes the thrust's x" in findings(board.parameters | vtol, scenario())["airframe"].found


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (multirotor([45, 135, 225, -45], [1, -1, 1, -1]), "back right, and would be at the back left"),
        (multirotor([45, 225, -45, 135], [-1, -1, 1, 1]), "turn the other way"),
        (multirotor([90, 270, 0, 180], [1, 1, -1, -1]), "is at the right, and would be at the front right"),
    ],
)
def test_another_order_or_direction_takes_a_flag(bench, frame, words):
    board = bench(frame)
    refused(board, board.push(*AUX5), words)
    done(board, board.push(*AUX5, "--rewired"))
    assert not findings(board.parameters, scenario())


@pytest.mark.parametrize("function", [301, 421])
@pytest.mark.parametrize("route", ["auto", "gimbal", "actuator"])
@pytest.mark.parametrize("words", [[], AUX5])
def test_a_payload_is_neither_taken_for_the_servo_nor_disabled(bench, function, route, words):
    board = bench(QUADROTOR | {"PWM_AUX_FUNC8": function, "PWM_AUX_DIS8": 1500, "PWM_AUX_TIM2": 50})
    setting = ["--set", f"vehicle.servo.route={route}"]
    result = board.push(*words, *setting)
    assert not [name for name in board.differences() if name.startswith("PWM_AUX") and name.endswith("8")]
    if result.exit_code == 0 and words:
        assert board.parameters["PWM_AUX_FUNC5"] not in (0, function)
        assert Grade.FAILED not in [one.grade for one in findings(board.parameters, scenario()).values()]
    else:
        assert Grade.FAILED in [one.grade for one in findings(board.parameters, scenario()).values()]
        assert board.run("verify", "--vehicle", "tiltquad").exit_code == 3
    assert function not in board.tested


@pytest.mark.parametrize("reversal", [0, 16])
@pytest.mark.parametrize(
    ("lines", "angles"),
    [
        ("travel_deg = [-20, 35]", [-35, 35]),
        ("travel_deg = [-35, 35]\noutputs = [{actuator=1, angles_deg=[-50, 50], values=[-1, 1]}]", [-50, 50]),
        ("travel_deg = [-35, 22]\noutputs = [{actuator=1, angles_deg=[-55, 45], values=[-1, 1]}]", [-55, 45]),
    ],
)
def test_px4s_own_yaw_cannot_reach_a_stop(bench, tmp_path, lines, angles, reversal):
    text = (ROOT / "scenarios/vehicles/tricopter.toml").read_text().replace("travel_deg = [-35, 35]", lines)
    (tmp_path / "mine.toml").write_text(text)
    board = bench(multirotor([60, -60, 180], [1, -1, 1]) | {"PWM_AUX_REV": reversal})
    done(board, board.push("--vehicle", "mine.toml", *AUX5))
    pulses = [board.stand_in.board.signals({104: yaw}, False)[Output("PWM_AUX", 5)] for yaw in (-1, 0, 1)]
    reached = np.interp(pulses, [1000, 2000], angles[::-1] if reversal else angles)
    nearer = min(map(abs, load_vehicle(tmp_path / "mine.toml").hinges[0].travel_deg))
    assert reached == pytest.approx([-nearer, 0, nearer], abs=0.1)


def test_the_count_is_zero_while_anything_else_is_written_and_all_is_stored_at_the_end(bench):
    board = bench(QUADROTOR)
    assert "reboot the autopilot now" in done(board, board.push(*AUX5))
    assert (board.written[0], board.written[-1]) == (("CA_ROTOR_COUNT", 0), ("CA_ROTOR_COUNT", 5))
    pushed = dict(board.parameters)
    board.stand_in.boot()
    assert board.parameters == pushed


def test_the_stand_in_loses_what_it_has_not_stored_as_a_board_does(bench, tmp_path):
    board = bench(QUADROTOR)
    board.before_a_write = lambda name: name != "COM_OF_LOSS_T" or board.stand_in.boot() or True
    (tmp_path / "mine").write_text("MC_ROLL_P,5.5\nCOM_OF_LOSS_T,0.4\n")
    board.run("push", "--file", "mine")
    assert board.differences().keys() == {"COM_OF_LOSS_T"}


@pytest.mark.parametrize("signals", [1, 2])
def test_ctrl_c_goes_back_and_a_second_one_names_the_backup(bench, signals):
    board = bench(QUADROTOR)

    def press(name):
        if name == "PWM_AUX_FUNC5" and board.parameters[name] == 0:
            for _ in range(signals):
                signal.raise_signal(signal.SIGINT)
        return True

    board.before_a_write = press
    result = board.push(*AUX5, "--backup", "old.params")
    assert (result.exit_code, "old.params" in result.stderr.splitlines()[-1]) == (1, True)
    if signals == 2:
        board.before_a_write = lambda name: True
        board.written.clear()
        refused(board, board.push(*AUX5), "cut off")
        done(board, board.run("restore", "old.params"))
    assert (board.differences(), board.accidents) == ({}, [])


def test_a_backup_goes_back_only_to_its_own_board(bench, tmp_path):
    first, second = bench(QUADROTOR, serial_number=0xA1), bench(QUADROTOR, serial_number=0xB2)
    done(first, first.push(*AUX5, "--backup", "old"))
    refused(second, second.run("restore", "old"), "of the board 00000000000000a1")
    (tmp_path / "newer").write_text((tmp_path / "old").read_text().replace("format 2", "format 3"))
    refused(second, second.run("restore", "newer"), "format 3")


def test_a_backup_of_the_last_release_is_restored(bench, tmp_path):
    shutil.copy(ROOT / "tests/data/b3b9072/backup.params", tmp_path)
    board = bench({f"PWM_MAIN_FUNC{rotor + 1}": MOTORS[rotor] for rotor in range(4)})
    done(board, board.push(*AUX5))
    assert "does not name its board" in done(board, board.run("restore", "backup.params"))
    assert board.differences() == {}


def test_a_push_says_what_it_changes_of_px4s_own_flying(bench):
    board = bench(QUADROTOR | {"MC_BAT_SCALE_EN": 1})
    assert (
        "MC_BAT_SCALE_EN (the scaling of thrust" in done(board, board.push(*AUX5)).partition("differently")[2]
    )
    assert "differently" not in done(board, board.push(*AUX5))


def test_the_table_says_what_each_output_gives(bench):
    board = bench(QUADROTOR | {"PWM_MAIN_TIM1": -3, "PWM_AUX_FUNC8": 401})
    before, after = " ".join(board.run("diff", "--target", "flight", *AUX5).output.split()).split("after:")
    assert "PWM_MAIN_FUNC1 rotor 1 PWM stopped (1000 us) stopped (1000 us) idle (1000 us) thrust" in before
    assert "PWM_MAIN_FUNC3 rotor 3 DShot stopped stopped idle thrust" in before
    assert "PWM_AUX_FUNC8 a payload (Parachute) PWM 1000 us 2000 us 1000 us" in before
    assert "PWM_AUX_FUNC5 a tilt servo (Motor 5) PWM 1500 us 1500 us 1500 us zero tilt" in after


def test_the_check_warns_of_a_compass_that_is_corrected_by_the_throttle(bench):
    board = bench(QUADROTOR | {"CAL_MAG_COMP_TYP": 1})
    done(board, board.push(*AUX5))
    assert findings(board.parameters, scenario())["compass"].grade is Grade.WARNING
