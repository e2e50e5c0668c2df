"""The parameter tools through MAVSDK, and the servo calibration."""

import math
import time
from contextlib import closing

import pytest

from hil.errors import InputError
from hil.ground.servo_calibration import Measurement, calibrated, sweep, verify
from hil.parameters.files import read_file, shipped_file
from hil.scenario import load_vehicle
from tests.support.bench import LiveVehicle, scenario
from tests.support.commands import answer_the_bench, command_line, hil, wait_for


@pytest.mark.parametrize("target", ["sitl", "hitl", "flight"])
def test_the_shipped_files_are_those_generated_for_tiltquad(target, tmp_path):
    hil("params", "generate", "--target", target, "--out", tmp_path / "made")
    assert read_file(tmp_path / "made") == read_file(shipped_file(target))


@pytest.mark.slow
def test_parameters_are_compared_pushed_and_restored_but_not_while_armed(tmp_path):
    (tmp_path / "mine.params").write_text(
        "1 1 COM_OF_LOSS_T 0.4 9\n1 1 FD_FAIL_R 75 6\n1 1 EKF2_GPS_DELAY 50 9\n1 1 MC_ROLL_P 4 9\n"
    )
    with closing(LiveVehicle()) as vehicle:
        before, parameters = dict(vehicle.stand_in.parameters), vehicle.stand_in.parameters

        def params(action, *arguments):
            return hil("params", action, vehicle.url, *arguments, cwd=tmp_path)

        assert "3 of 4 parameters differ" in params("diff", "--file", "mine.params").stdout
        assert params("push", "--file", "mine.params", "--backup", "mine.params").returncode == 2
        assert parameters == before
        pushed = params("push", "--file", "mine.params", "--backup", "old.params")
        assert "reboot the autopilot now: EKF2_GPS_DELAY" in pushed.stdout
        assert (parameters["FD_FAIL_R"], parameters["COM_OF_LOSS_T"]) == (75, pytest.approx(0.4))
        assert params("restore", "old.params").returncode == 0
        assert parameters == pytest.approx(before)
        wait_for(vehicle.take_off)
        refused = params("push", "--file", "mine.params")
        assert (refused.returncode, "armed" in refused.stderr, parameters) == (3, True, pytest.approx(before))


@pytest.mark.slow
def test_hitl_and_back_leaves_every_parameter_as_it_was(tmp_path):
    mounted = {"SENS_BOARD_ROT": 4, "SENS_BOARD_X_OFF": 1.5, "UAVCAN_ENABLE": 2, "EKF2_GPS_POS_X": 0.125}
    with closing(LiveVehicle(new=True, **mounted)) as vehicle:
        parameters = vehicle.stand_in.parameters
        before = dict(parameters)
        assert (
            hil("params", "push", vehicle.url, "--target", "hitl", "--backup", tmp_path / "old").returncode
            == 0
        )
        assert not any(parameters[name] for name in mounted)
        vehicle.stand_in.boot()
        parameters["MC_YAW_P"] = 1.0  # as PX4 stores what it learns in flight
        assert (parameters["GPS_1_CONFIG"], parameters["HIL_ACT_FUNC5"]) == (0, 105)
        assert (
            "First put back" in hil("params", "push", vehicle.url, "--target", "flight", cwd=tmp_path).stderr
        )
        assert hil("params", "restore", vehicle.url, tmp_path / "old", cwd=tmp_path).returncode == 0
        vehicle.stand_in.boot()
        assert parameters == pytest.approx(before)


def test_firmware_without_simulated_outputs_is_refused_hitl_and_keeps_its_real_ones(tmp_path):
    with closing(LiveVehicle(new=True)) as vehicle:
        parameters = vehicle.stand_in.parameters
        for name in [name for name in parameters if name.startswith("HIL_ACT")]:
            del parameters[name]
        before, done = dict(parameters), hil("params", "push", vehicle.url, "--target", "hitl", cwd=tmp_path)
    assert (done.returncode, "pwm_out_sim" in done.stderr, parameters) == (3, True, before)


@pytest.mark.slow
def test_a_new_board_rests_at_zero_tilt_after_push_calibrate_and_push(tmp_path):
    (tmp_path / "true.toml").write_text(
        'extends = "tiltquad"\n[servo]\ntravel_deg = [-40, 55]\n'
        "outputs = [{actuator = 1, angles_deg = [-45, 65], values = [1, -1]}]\n"
    )
    flown = scenario(vehicle=str(tmp_path / "true.toml"))
    with closing(LiveVehicle(flown=flown, new=True)) as vehicle:

        def push(file, *arguments):
            words = [
                "--target",
                "flight",
                "--vehicle",
                file,
                "--backup",
                tmp_path / f"{len(arguments)}.params",
            ]
            assert hil("params", "push", vehicle.url, *words, *arguments).returncode == 0
            vehicle.stand_in.boot()

        def settled_tilt():
            time.sleep(0.8)
            return math.degrees(vehicle.truth.hinges[0].value)

        push("tiltquad", "--servo-output", "PWM_MAIN_FUNC5")
        assert vehicle.stand_in.parameters["PWM_MAIN_MIN5"] == 1000, "PX4 gives a new motor 1100"
        words = command_line(
            "servo", "calibrate", vehicle.url, "--vehicle", "tiltquad", "--out", tmp_path / "mine.toml"
        )
        answer_the_bench(words, lambda value: round(settled_tilt(), 2) if abs(value) < 0.8 else "")
        assert wait_for(lambda: abs(settled_tilt() - 10.0) < 0.1, 10, "the middle of the range")
        push(tmp_path / "mine.toml")
        assert settled_tilt() == pytest.approx(0.0, abs=0.1)
        assert (
            vehicle.stand_in.parameters["PWM_MAIN_FUNC5"],
            vehicle.stand_in.parameters["PWM_MAIN_TIM2"],
        ) == (105, 50)
        words = command_line("servo", "verify", vehicle.url, "--vehicle", tmp_path / "mine.toml")
        assert answer_the_bench(words, lambda _: settled_tilt()) == 0


class Linkage:
    """A bench whose servo is reversed and crooked, and binds at an output of 0.75."""

    async def measure(self, values, ask, prompt):
        [value] = values.values()
        return None if value > 0.75 else 5.0 - 55.0 * value - 8.0 * value**2


async def test_a_calibration_makes_a_crooked_reversed_servo_pass(tmp_path):
    vehicle, points, said = load_vehicle("tiltquad"), [], []
    assert not await verify(Linkage(), vehicle, input, said.append)
    assert "THE TILT IS REVERSED: do not fly." in said
    await sweep(Linkage(), [1], input, points)
    (tmp_path / "mine.toml").write_text(calibrated(vehicle, points))
    vehicle = load_vehicle(tmp_path / "mine.toml")
    assert vehicle.servo.travel_deg == (-40.75, 52.0)
    assert await verify(Linkage(), vehicle, input, said.append)


def test_measurements_that_turn_back_are_refused():
    with pytest.raises(InputError, match="all rise or all fall"):
        calibrated(
            load_vehicle("tiltquad"),
            [Measurement(1, -0.5, -30.0), Measurement(1, 0.0, 10.0), Measurement(1, 0.5, 5.0)],
        )
