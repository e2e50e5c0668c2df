"""What the bench commands refuse and keep on a real PX4, and docs/hardware.md from top to bottom."""

import math
import signal
import struct
import time

import numpy as np
import pytest

from hil.ground.backup import board_of_backup
from hil.parameters.geometry import for_geometry
from hil.px4.events import Version
from hil.px4.modes import Mode
from hil.scenario import load_vehicle
from tests.support.commands import (
    answer_the_bench,
    background,
    command_line,
    hil,
    summary_of,
    wait_for,
    wait_for_text,
)
from tests.support.workbench import HEXAROTOR, TRICOPTER, multirotor

FLIGHT = ["--target", "flight"]
BRIEF_SEARCH = ["--generations", 2]
TILTROTOR_VTOL = 1042
AS_BOUGHT = {
    "tiltquad": {
        "CA_ROTOR_COUNT": 4,
        "CA_R_REV": 0,
        "CA_ROTOR4_AX": 0.0,
        "CA_ROTOR4_AZ": -1.0,
        "PWM_MAIN_FUNC5": 0,
    },
    "tricopter": {name: value for name, value in TRICOPTER.items() if "_SV_" in name or "_TILT" in name}
    | {"CA_AIRFRAME": 8, "CA_SV_TL0_MINA": -35.0, "CA_SV_TL0_MAXA": 35.0, "PWM_MAIN_FUNC4": 201}
    | {
        "CA_ROTOR_COUNT": 3,
        "CA_R_REV": 0,
        "CA_ROTOR0_KM": 0.017,
        "CA_ROTOR1_KM": -0.017,
        "CA_ROTOR2_KM": 0.017,
    },
}
"""Each as PX4 alone flies it: a plain quadrotor, and a "Multirotor with Tilt"."""


@pytest.fixture
def commands(tmp_path):
    def on(flying):
        def run(command, action, *arguments, status=0):
            done = hil(command, action, flying.listening_url, *arguments, cwd=tmp_path)
            print(f"$ hil {command} {action} URL", *arguments, f"\n{done.stdout}{done.stderr}")
            assert done.returncode == status
            return " ".join((done.stdout + done.stderr).split())

        return run

    return on


def hovering_scenario(folder, name):
    (folder / "true.toml").write_text(f'extends = "hover"\nvehicle = "{name}"\n')
    return str(folder / "true.toml")


def test_tiltquad_is_not_written_to_a_hexarotor(allocator, vehicle, commands, tmp_path):
    run = commands(vehicle("sih-circle", sih=True, **HEXAROTOR))
    assert "flies 6 rotors" in run("params", "push", *FLIGHT, status=2)
    assert "function 105" in run("params", "push", *FLIGHT, "--servo-output", "PWM_MAIN_FUNC5", status=2)
    run("servo", "calibrate", "--vehicle", "tiltquad", "--out", "mine.toml", status=3)
    assert "CA_ROTOR_COUNT 6 -> 5" in run("params", "diff", *FLIGHT, status=1)
    assert not list(tmp_path.glob("backup*"))


def test_another_order_or_direction_is_not_written_to_a_board_that_flies(vehicle, commands):
    flying = vehicle("sih-circle", sih=True, **multirotor([45, 135, 225, -45], [-1, 1, -1, 1]))
    said = commands(flying)("params", "push", *FLIGHT, status=2)
    assert "FUNC1 would be taken to turn the other way" in said
    assert "FUNC2 is at the back right, and would be at the back left" in said
    assert "differs from the vehicle file's" in hil("check", flying.listening_url, "hover").stdout


def test_a_vtol_is_refused_and_fails_the_check(allocator, vehicle, commands):
    flying = vehicle(airframe=TILTROTOR_VTOL, CA_AIRFRAME=0)
    assert "starts as a VTOL" in commands(flying)("params", "push", *FLIGHT, status=3)
    done = hil("check", flying.listening_url, "hover")
    assert (done.returncode, "FAILED  airframe: PX4 starts as a VTOL" in done.stdout) == (3, True)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_push_leaves_no_fifth_rotor(allocator, vehicle, commands, tmp_path, ending):
    flying = vehicle("sih-circle", sih=True)
    run, push = commands(flying), [*FLIGHT, "--servo-output", "PWM_MAIN_FUNC6", "--scenario", "indoor"]
    before, output = run("params", "diff", *push, status=1), tmp_path / "push.txt"
    words = ["push", flying.listening_url, *push, "--backup", tmp_path / "old.params"]
    with background("params", *words, output=output) as pushing:
        wait_for_text(output, "; writing", pushing)
        time.sleep(0.06)
        pushing.send_signal(ending)
        assert pushing.wait(60) != 0
    print(output.read_text())
    if ending == signal.SIGKILL:
        assert "CA_ROTOR_COUNT 0 -> 5" in run("params", "diff", *push, status=1)
        run("params", "restore", "old.params")
    assert run("params", "diff", *push, status=1) == before


def test_the_power_may_go_as_soon_as_a_reboot_is_advised(allocator, vehicle, commands, tmp_path):
    flying = vehicle("sih-circle", sih=True)
    assert "reboot" in commands(flying)("params", "push", *FLIGHT, "--servo-output", "PWM_MAIN_FUNC6")
    flying.px4.stop()
    [backup] = tmp_path.glob("backup*")
    assert Version((0, 0, 0), "", board_of_backup(backup)).runs_on_a_computer
    stored = (tmp_path / "autopilot" / "parameters.bson").read_bytes()
    assert b"CA_ROTOR_COUNT\0" + struct.pack("<i", 5) in stored
    assert b"PWM_MAIN_FUNC6\0" + struct.pack("<i", 105) in stored


def heading_change_in_a_hover_by_hand(pilot):
    pilot.take_off()
    headings = []
    for _ in range(40):
        time.sleep(0.1)
        headings.append(pilot.latest["ATTITUDE"].yaw)
    land(pilot)
    return math.degrees(np.ptp(np.unwrap(headings)))


def land(pilot):
    pilot.switch(Mode.LAND)
    wait_for(lambda: not pilot.armed)


@pytest.mark.parametrize("name", ["tiltquad", "tricopter"])
def test_the_manual_from_the_board_to_a_tuned_flight(allocator, vehicle, commands, tmp_path, name):
    truth = load_vehicle(name)
    as_bought = for_geometry(truth) | AS_BOUGHT[name] | {"SDLOG_MODE": 0}
    flying = vehicle(hovering_scenario(tmp_path, name), **as_bought)
    run, pilot, url = commands(flying), flying.pilot, flying.listening_url

    def fly(scenario, folder, *words):
        output = tmp_path / f"{folder}.txt"
        words = [scenario, *words, "--flight", url, "--out", folder]
        with background("run", *words, output=output, cwd=tmp_path) as runner:
            wait_for_text(output, "waiting for the pilot to take off", runner, 300)
            pilot.take_off()
            wait_for_text(output, "ready: switch to offboard", runner)
            pilot.switch(Mode.OFFBOARD)
            assert runner.wait(200) == 0, output.read_text()
        print(output.read_text())
        land(pilot)
        return summary_of(tmp_path / folder)

    assert heading_change_in_a_hover_by_hand(pilot) < 5.0
    assert hil("", "init", "mine", "--from", url, "--mass", truth.mass, cwd=tmp_path).returncode == 0
    drafted = tmp_path / "mine" / "vehicle.toml"
    servo = []
    if name == "tiltquad":
        drafted.write_text(drafted.read_text() + "[servo]\ntravel_deg = [-50, 50]\n")
        servo = ["--servo-output", "PWM_MAIN_FUNC5"]
    print(drafted.read_text())

    run(
        "params",
        "push",
        "--target",
        "hitl",
        "--scenario",
        "mine/scenario.toml",
        "--backup",
        "before-hitl.params",
    )
    run("params", "restore", "before-hitl.params")

    run("params", "diff", *FLIGHT, "--vehicle", drafted, *servo, status=1)
    run("params", "push", *FLIGHT, "--vehicle", drafted, *servo)
    assert heading_change_in_a_hover_by_hand(pilot) < 5.0

    def measure(_):
        time.sleep(1.0)
        pulse = getattr(pilot.latest["SERVO_OUTPUT_RAW"], f"servo{len(truth.rotors.positions) + 1}_raw")
        return round((pulse - 1500) / 500 * truth.hinge_tables()[0].travel_deg[1], 1)

    calibrated = tmp_path / "mine" / "calibrated.toml"
    assert (
        answer_the_bench(
            command_line("servo", "calibrate", url, "--vehicle", drafted, "--out", calibrated), measure
        )
        == 0
    )
    run("params", "push", *FLIGHT, "--vehicle", calibrated)
    assert answer_the_bench(command_line("servo", "verify", url, "--vehicle", calibrated), measure) == 0

    mine = ["--set", f"vehicle={calibrated}"]
    checked = hil("check", url, "mine/scenario.toml", *mine, cwd=tmp_path)
    print(checked.stdout)
    assert checked.returncode == 0
    assert fly("hover", "hover", *mine)["rms_error_m"] < 0.1
    fly("excite", "excite", *mine)
    run("logs", "pull", "--out", "excite-px4")
    logs = list((tmp_path / "excite-px4").glob("*.ulg"))
    for words in (
        ["identify", "excite", *logs, "--vehicle", calibrated, "--out", "mine/fitted.toml"],
        [
            "tune",
            "mine/fitted.toml",
            "--scenario",
            "mine/scenario.toml",
            "--out",
            "mine/tuned.toml",
            *BRIEF_SEARCH,
        ],
    ):
        done = hil(*words, cwd=tmp_path, timeout=900)
        print(done.stdout, done.stderr)
        assert done.returncode == 0
    run("params", "push", *FLIGHT, "--vehicle", "mine/fitted.toml")
    assert hil("check", url, "mine/tuned.toml", cwd=tmp_path).returncode == 0
    assert fly("mine/tuned.toml", "tuned")["rms_error_m"] < 0.1


@pytest.mark.parametrize("name", ["tiltquad", "tricopter"])
def test_the_manuals_hitl_flight(allocator, board, tmp_path, name):
    scenario = hovering_scenario(tmp_path, name)
    device = board(scenario=scenario).ends[1]
    words = ["--target", "hitl", "--scenario", scenario, "--backup", tmp_path / "old.params"]
    assert hil("params", "push", device, *words).returncode == 0
    done = hil("run", scenario, "--hitl", device, "--out", tmp_path / "run")
    assert (done.returncode, summary_of(tmp_path / "run")["landed"]) == (0, True), done.stdout
