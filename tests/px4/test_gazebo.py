"""Real PX4 in real Gazebo.

A Gazebo that we did not start waits for no one, so on a busy computer set HIL_GAZEBO_SPEED below 1.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pyulog import ULog

from hil.runner import gazebo_process, px4_process
from hil.scenario import load_vehicle
from tests.support.commands import background, children, hil, wait_for, wait_for_text
from tests.support.own_network import in_own_network

SPEED = os.environ.get("HIL_GAZEBO_SPEED", "1")
IN_GAZEBO = ("--sitl", "--plant", "gazebo")
LONGEST_FLIGHT = 900.0
OF_THE_VEHICLE = ("CA_", "MC_", "MPC_", "THR_", "SIM_GZ_", "EKF2_GPS", "SENS_")


@pytest.fixture(autouse=True)
def gazebo(build):
    if gazebo_process.installed_version() is None:
        pytest.skip(f"no Gazebo: {gazebo_process.HOW_TO_GET_IT}")
    if not px4_process.has_gazebo_bridge(build):
        pytest.skip("no gz_bridge in PX4: build it again, with Gazebo installed")


@pytest.fixture
def source(build):
    """PX4's tree."""
    if not (build.parents[1] / "Tools/simulation/gz/models").is_dir():
        pytest.skip("no stock Gazebo models: name PX4's source tree in PX4_DIR")
    return build.parents[1]


@pytest.fixture
def by_hand(stack):
    """Starts a program as a user would, and ends it with all that it has started."""

    def start(words, output, **variables):
        with output.open("w") as file:
            child = subprocess.Popen(
                list(map(str, words)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=os.environ | {"GZ_IP": "127.0.0.1"} | variables,
                process_group=0,
            )
        stack.callback(end_group, child)
        return child

    return start


def end_group(child):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)
    child.wait()


@pytest.fixture
def fly(instance, tmp_path):
    def run(*arguments):
        folder = tmp_path / "run"
        result = hil("run", *arguments, "--instance", instance, "--out", folder, timeout=LONGEST_FLIGHT)
        said = result.stderr + result.stdout
        assert result.returncode == 0, said
        summary = json.loads((folder / "summary.json").read_text())
        assert summary["landed"]
        assert summary["shake_rad_s"] < 0.2
        return summary, folder, said

    return run


def topics(path):
    return {topic.name: topic.data for topic in ULog(str(path)).data_list if topic.multi_id == 0}


def px4s_log(folder):
    return max(folder.glob("log/*/*.ulg"))


@in_own_network
def test_rose_tilts_in_the_wind_within_five_centimetres_of_gazebos_truth(fly):
    summary, folder, said = fly("rose", *IN_GAZEBO)
    assert (summary["scored_against"], summary["mode"]) == ("truth", "gazebo")
    assert summary["rms_error_m"] < 0.05
    assert said.index("without the scenario's turbulence") < said.index("phase: arming")
    ours, theirs = topics(folder / "flight.ulg"), topics(px4s_log(folder / "px4"))
    assert np.degrees(ours["tilt_status"]["angle"].max()) == pytest.approx(45.0, abs=1.0)

    # PX4's bridge converts the same truth by itself, from a model whose centre starts above the ground.
    own, other = (log["vehicle_local_position_groundtruth"] for log in (ours, theirs))
    for axis in "xyz":
        apart = np.interp(own["timestamp"], other["timestamp"], other[axis]) - own[axis]
        assert np.median(abs(apart - apart[0])) < 0.02

    # The air goes east, so the vehicle, which faces north, leans west as it hovers before the course.
    attitude = ours["vehicle_attitude_groundtruth"]
    before = summary["scored_from_us"] - np.linspace(4e6, 7e6)
    roll = 2.0 * np.interp(before, attitude["timestamp"], attitude["q[1]"]).mean()
    assert roll == pytest.approx(-0.03 * 5.0 * 3.0 / (1.5 * 9.81), rel=0.3)


@in_own_network
def test_arm_tilts_flies_a_level_circle(fly):
    summary, *_ = fly("circle", *IN_GAZEBO, "--set", "vehicle=arm-tilts", "--set", "attitude.mode=level")
    assert summary["rms_error_m"] < 0.05
    assert summary["rms_lean_deg"] < 2.0


@pytest.mark.parametrize("vehicle", ["tricopter", "omni-octo"])
@in_own_network
def test_a_circle_on_three_rotors_and_on_reversible_ones(fly, vehicle):
    assert fly("circle", *IN_GAZEBO, "--set", f"vehicle={vehicle}")[0]["rms_error_m"] < 0.08


@in_own_network
def test_identify_holds_the_models_inertia_in_its_intervals(fly, tmp_path):
    _, folder, _ = fly("excite", *IN_GAZEBO)
    true, start, fitted = load_vehicle("tiltquad").inertia, tmp_path / "start.toml", tmp_path / "fitted.toml"
    start.write_text('extends = "tiltquad"\ninertia = [0.03, 0.014, 0.024]\n')
    result = hil("identify", folder, "--vehicle", start, "--out", fitted)
    assert result.returncode == 0, result.stderr
    found = tomllib.loads(fitted.read_text())
    least, most = (
        np.multiply(found["inertia"], found["uncertainty"][f"{end}_inertia"]) for end in ("least", "most")
    )
    assert (least < true).all(), result.stdout
    assert (true < most).all(), result.stdout
    assert (most / least < 1.6).all(), result.stdout


def is_gone(pid):
    with contextlib.suppress(OSError):
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    return True


@pytest.mark.parametrize("ending", ["Ctrl-C", "our crash", "Gazebo's crash"])
@in_own_network
def test_nothing_is_left_running(stack, instance, tmp_path, ending):
    output = tmp_path / "output.txt"
    words = ("hover", *IN_GAZEBO, "--instance", instance, "--out", tmp_path / "run")
    runner = stack.enter_context(background("run", *words, output=output))
    wait_for_text(output, "phase: takeoff", runner, LONGEST_FLIGHT)
    started = {pid: Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ") for pid in children(runner)}
    [server] = [pid for pid, command in started.items() if "sim -s" in command]
    assert any("bin/px4" in command for command in started.values())
    if ending == "Gazebo's crash":
        os.kill(server, signal.SIGKILL)
    else:
        runner.send_signal(signal.SIGINT if ending == "Ctrl-C" else signal.SIGKILL)
    status, reason = {
        "Ctrl-C": (1, "interrupted by SIGINT"),
        "our crash": (-signal.SIGKILL, ""),
        "Gazebo's crash": (3, "Gazebo was killed by SIGKILL"),
    }[ending]
    assert runner.wait(LONGEST_FLIGHT) == status
    assert reason in output.read_text()
    wait_for(lambda: all(map(is_gone, started)), 10.0, "the end of Gazebo and PX4")


@pytest.fixture
def users_px4(by_hand, build, instance, tmp_path):
    """Starts PX4 as its guide does, in a fresh folder. Returns that."""

    def start(etc=build / "etc", **variables):
        folder = tmp_path / "px4"
        folder.mkdir()
        console = folder / "console.txt"
        words = [build / "bin" / "px4", "-d", "-i", instance, "-w", folder, etc]
        px4 = by_hand(words, console, HEADLESS="1", PX4_SIM_SPEED_FACTOR=SPEED, **variables)
        wait_for_text(console, "Startup script returned successfully", px4)
        return folder

    return start


def hold_and_land_in_px4s_own_modes(build, instance, folder):
    """Returns the log of that."""
    console = folder / "console.txt"
    landings = console.read_text().count("Disarmed by landing")

    def order(word):
        subprocess.run(
            [build / "bin" / "px4-commander", "--instance", str(instance), word], check=True, timeout=30
        )

    def holds():
        words = [build / "bin" / "px4-listener", "--instance", str(instance), "vehicle_status", "-n", "1"]
        status = subprocess.run(words, capture_output=True, text=True, timeout=30).stdout
        return " nav_state: 4\n" in status and " arming_state: 2\n" in status

    order("takeoff")
    wait_for(lambda: console.read_text().count("Takeoff detected") > landings, what="the take-off")
    wait_for(holds, what="Hold")
    order("land")
    wait_for(lambda: console.read_text().count("Disarmed by landing") > landings, what="the landing")
    return px4s_log(folder)


@pytest.mark.parametrize("model", ["x500", "omnicopter"])
@in_own_network
def test_a_stock_model_flies_the_circle_and_stays_as_it_was(
    users_px4, fly, build, source, instance, tmp_path, model
):
    stock_model = source / "Tools/simulation/gz/models" / model / "model.sdf"
    shutil.copy(build / "rootfs" / "gz_env.sh", tmp_path)
    folder = users_px4(PX4_SIM_MODEL=f"gz_{model}")
    assert hil("", "init", tmp_path / "mine", "--from", stock_model).returncode == 0
    vehicle = tmp_path / "mine" / "vehicle.toml"

    summary, *_ = fly("circle", "--sitl", "--plant", "external", "--set", f"vehicle={vehicle}")
    assert summary["scored_against"] == "estimate"
    assert summary["rms_error_m"] < 0.05

    stock = ULog(str(min(folder.glob("log/*/*.ulg"))), parse_header_only=True).initial_parameters
    after = ULog(str(hold_and_land_in_px4s_own_modes(build, instance, folder)))
    changed = {name for name, value in stock.items() if after.initial_parameters.get(name, value) != value}
    assert not {name for name in changed if name.startswith(OF_THE_VEHICLE)}


@in_own_network
def test_our_model_and_airframe_fly_in_a_world_of_the_users(by_hand, users_px4, fly, build, source, tmp_path):
    stock = source / "Tools/simulation/gz/worlds/default.sdf"
    models, etc = tmp_path / "models", tmp_path / "etc"
    assert hil("", "gazebo", "two-tilts", "--out", models / "mine").returncode == 0
    shutil.copytree(build / "etc", etc)
    shutil.copy(models / "mine" / "22000_gz_mine", etc / "init.d-posix" / "airframes")
    systems = source / "src/modules/simulation/gz_bridge/server.config"
    by_hand(["gz", "sim", "-s", "-r", stock], tmp_path / "gazebo.txt", GZ_SIM_SERVER_CONFIG_PATH=str(systems))
    users_px4(etc, PX4_SIM_MODEL="gz_mine", PX4_GZ_STANDALONE="1", PX4_GZ_MODELS=str(models))
    summary, *_ = fly("circle", "--sitl", "--plant", "external", "--set", "vehicle=two-tilts")
    assert summary["rms_error_m"] < 0.05
