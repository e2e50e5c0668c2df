"""Parameters, logs and the servo bench on a real PX4."""

import pytest

from hil.parameters.files import read_file
from hil.px4.modes import Mode
from hil.scenario import load_vehicle
from tests.support.commands import Log, answer_the_bench, command_line, hil, wait_for


def test_parameters_are_pushed_compared_and_restored_and_the_log_pulled(vehicle, tmp_path):
    flying = vehicle("sih-circle", sih=True, SDLOG_MODE=0)

    def run(module, action, *arguments):
        return hil(module, action, flying.listening_url, *arguments, cwd=tmp_path)

    flight = ["--target", "flight", "--servo-output", "PWM_MAIN_FUNC6"]
    before = run("params", "diff", *flight)
    assert before.returncode == 1
    pushed = run("params", "push", *flight, "--backup", "old.params")
    print(pushed.stdout)
    assert (pushed.returncode, run("params", "diff", *flight).returncode) == (0, 0)
    assert run("params", "restore", "old.params").returncode == 0
    assert run("params", "diff", *flight).stdout == before.stdout

    flying.pilot.take_off()
    assert "armed" in run("params", "push", *flight).stderr
    flying.pilot.switch(Mode.LAND)
    wait_for(lambda: not flying.pilot.armed)
    pull = run("logs", "pull")
    assert pull.returncode == 0, pull.stderr
    pulled = tmp_path / pull.stdout.strip()
    [own] = (tmp_path / "autopilot" / "log").rglob("*.ulg")
    assert pulled.read_bytes() == own.read_bytes()
    assert Log(pulled).get("vehicle_local_position", "z").min() < -7

    for folder, source in (("live", flying.listening_url), ("logged", pulled)):
        assert hil("", "init", folder, "--from", source, cwd=tmp_path).returncode == 0
        found, known = load_vehicle(tmp_path / folder / "vehicle.toml"), load_vehicle("sih-quad")
        assert found.airframe() == known.airframe()


def test_hitl_settings_are_pushed_under_this_firmwares_names_and_all_put_back(vehicle, tmp_path):
    flying = vehicle("sih-circle", sih=True, SENS_BOARD_ROT=4)

    def params(action, *arguments):
        return hil("params", action, flying.listening_url, *arguments, cwd=tmp_path)

    assert params("push", "--target", "hitl", "--backup", "old.params").returncode == 0
    assert (params("diff", "--target", "hitl").returncode, len(read_file(tmp_path / "old.params")) > 500) == (
        0,
        True,
    )
    assert (
        params("restore", "old.params").returncode,
        params("diff", "--file", "old.params").returncode,
    ) == (0, 0)


@pytest.mark.parametrize("route", [None, "gimbal", "actuator"])
def test_the_bench_test_moves_the_servo_of_a_disarmed_vehicle(vehicle, tmp_path, route):
    flying = vehicle(route=route)
    words = command_line(
        "servo", "calibrate", flying.url, "--vehicle", "tiltquad", "--out", tmp_path / "mine.toml"
    )

    def measure(value):
        wait_for(lambda: flying.pilot.latest["SERVO_OUTPUT_RAW"].servo5_raw == 1500 + 500 * value, 10)
        return 2 - 50 * value

    status = answer_the_bench(words, measure)
    [output] = load_vehicle(tmp_path / "mine.toml").servo.outputs
    assert (status, output.angles_deg[0], output.values[0], flying.pilot.armed) == (
        0,
        -48.0,
        1.0,
        False,
    )


def test_the_bench_test_moves_only_the_hinge_that_is_named(allocator, vehicle, tmp_path):
    flying = vehicle("pose")
    words = ["servo", "calibrate", flying.url, "--vehicle", "arm-tilts", "--out", tmp_path / "mine.toml"]
    assert "give --hinge" in hil(*words).stderr

    def pulses():
        return [getattr(flying.pilot.latest["SERVO_OUTPUT_RAW"], f"servo{n}_raw") for n in range(5, 9)]

    def measure(value):
        wait_for(lambda: pulses() == [900, 900, 1500 + 500 * value, 900], 10)  # 900: disarmed in SITL
        return 2 - 50 * value

    assert answer_the_bench(command_line(*words, "--hinge", 3), measure) == 0
    hinges = load_vehicle(tmp_path / "mine.toml").hinges
    assert [hinge.travel_deg[0] for hinge in hinges] == [-50, -50, -48, -50]
