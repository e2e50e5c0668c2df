"""Real PX4 builds, started as a user or a board would start them."""

import contextlib
import os
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from pymavlink.dialects.v20 import common as mavlink

from hil.ground.parameter_files import values_for
from hil.options import TorquePath
from hil.parameters.derivation import for_old_estimator
from hil.parameters.settings import in_every_spelling
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.runner import px4_process
from hil.runner.lockstep_links import LockstepLinks
from hil.runner.setup import on_torque_path, parameter_plan
from hil.scenario import load_scenario
from tests.support.commands import background, wait_for_text
from tests.support.cores import cores_kept_awake
from tests.support.links import Cable, Pilot

GROUND_STATION_PORT = 18570
REBOOT_BYTES = mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN.to_bytes(2, "little") + bytes([1, 1])
"""The command and its target. Decoding all that the cable carries would delay the sensors."""
SENSOR_IDS = {"CAL_ACC0_ID": 1310988, "CAL_GYRO0_ID": 1310988, "CAL_MAG0_ID": 197388, "CAL_MAG0_PRIO": 50}

# v1.13 wants a pilot, and its simulated battery would send it home.
FOR_OLD_FIRMWARE = {
    "COM_RC_IN_MODE": 1,
    "COM_RCL_EXCEPT": 6,
    "COM_OBL_ACT": 1,
    **for_old_estimator({"EKF2_HGT_MODE": 0}),
    "RTL_TIME_FACTOR": 0,
    "RTL_TIME_MARGIN": -1,
}

# What a board does with SYS_HITL set. ekf2 never initialises unless sensor data flows when it starts.
BOARD_START = """
. px4-alias.sh
param select parameters.bson
{parameters}
dataman start
load_mon start
rc_update start
manual_control start
sensors start -h
commander start -h
{outputs}
mc_rate_control start
mc_att_control start
mc_hover_thrust_estimator start
flight_mode_manager start
mc_pos_control start
land_detector start multicopter
navigator start
{gimbal}
mavlink start -d {device} -b 921600 -r 80000 -m onboard -Z
mavlink boot_complete
{xrce}
tries=0
until listener sensor_combined -n 1 | grep -q gyro_rad || [ $tries -gt 600 ]; do
  sleep 0.3; tries=$((tries+1))
done
ekf2 start &
"""


def on_route(scenario, route, *settings):
    """`[[hinges]]` have only one."""
    chosen = [] if load_scenario(scenario).vehicle.hinges else [("vehicle.servo.route", route)]
    return load_scenario(scenario, [*settings, *chosen])


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.px4)


@pytest.fixture(scope="session", autouse=True)
def build():
    found = px4_process.find_build()
    if found is None:
        pytest.skip("no PX4 SITL: build or install one as the README says, and name it in PX4_DIR")
    return found


@pytest.fixture(params=[None, *filter(None, os.environ.get("PX4_OTHER_DIRS", "").split(os.pathsep))])
def any_build(request, build):
    """The one in PX4_DIR, and then each in PX4_OTHER_DIRS."""
    return px4_process.find_build(Path(request.param)) if request.param else build


@pytest.fixture(scope="session")
def newest_route(build):
    """The route that `params push` chooses for this build."""
    return "allocator" if px4_process.names_in(build, NEWER_THAN_THRUST_VECTOR) else "gimbal"


@pytest.fixture
def allocator(newest_route):
    if newest_route != "allocator":
        pytest.skip("the allocator route needs PX4 v1.18 or later")


@pytest.fixture
def awake_cores():
    with cores_kept_awake():
        yield


@pytest.fixture
def instance():
    """Each of pytest's workers has its own, since one looks free until its PX4 has started."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    own = px4_process.INSTANCES[::-1][worker :: int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))]
    with contextlib.closing(LockstepLinks()) as links:
        return next(n for n in own if not px4_process.is_running(n) and links.reserve_instance(n))


@pytest.fixture
def start_px4(build, instance, tmp_path, stack):
    def start(parameters, folder=build, name="autopilot", **options):
        px4 = px4_process.Px4Process(
            folder, tmp_path / name, instance, in_every_spelling(parameters), **options
        )
        stack.callback(px4.stop)
        return px4

    return start


@pytest.fixture
def board(build, newest_route, start_px4, tmp_path, stack, awake_cores):
    """Starts PX4's HITL code on one end of a cable. `old` takes the v1.13 build in PX4_OLD_DIR.

    PX4 on Linux cannot reboot itself, so the order to do so restarts its process. `cable.boots` has each.
    """

    def start(old=False, outputs=True, scenario="rose", xrce=None, **changes):
        """With a device in `xrce` it is set up for the motors."""
        tree = Path(os.environ.get("PX4_OLD_DIR", "PX4_OLD_DIR")) / "build" if old else build.parent
        folder = tree / "px4_sitl_nolockstep"
        where = "a v1.13 tree, PX4_OLD_DIR" if old else "PX4_DIR"
        if not (folder / "bin" / "px4").exists():
            pytest.skip(f"no PX4 for HITL: `make px4_sitl_nolockstep` in {where}")
        loaded = on_route(scenario, "auto" if old else newest_route)
        loaded = on_torque_path(loaded, TorquePath.MOTORS if xrce else TorquePath.AUTO)
        hitl = in_every_spelling(values_for(parameter_plan(loaded), "hitl"))
        values = {name.replace("HIL_ACT", "PWM_MAIN"): value for name, value in hitl.items()} | SENSOR_IDS
        values |= {"MAV_TYPE": 2, "SYS_AUTOSTART": 4001, "COM_CPU_MAX": -1, "COM_RAM_MAX": -1}
        values |= {
            "CBRK_SUPPLY_CHK": 894281,
            "EKF2_REQ_GPS_H": 0.5,
            "IMU_INTEG_RATE": 250,
            "MAV_PROTO_VER": 2,
        }
        values |= FOR_OLD_FIRMWARE if old else {}
        mixing = (
            "mixer load /dev/pwm_output0 etc/mixers/quad_x.main.mix" if old else "control_allocator start"
        )
        cable = stack.enter_context(contextlib.closing(Cable()))
        script = tmp_path / "board.sh"
        script.write_text(
            BOARD_START.format(
                parameters="\n".join(
                    f"param set {name} {value}" for name, value in (values | changes).items()
                ),
                outputs=f"pwm_out_sim start -m hil\n{mixing}" if outputs else "",
                gimbal="gimbal start" if (values | changes).get("MNT_MODE_IN", -1) >= 0 and not old else "",
                device=cable.ends[0],
                xrce=f"uxrce_dds_client start -t serial -d {xrce} -b 921600" if xrce else "",
            )
        )
        cable.boots = [start_px4({}, folder, script=script)]
        listener = mavlink.MAVLink(None)
        listener.robust_parsing = True

        def reboot_when_ordered(end, data):
            for message in (end == 1 and REBOOT_BYTES in data and listener.parse_buffer(data)) or []:
                if getattr(message, "command", None) == mavlink.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN:
                    cable.boots[-1].stop()
                    answer = mavlink.MAVLink_command_ack_message(message.command, mavlink.MAV_RESULT_ACCEPTED)
                    cable.deliver(1, answer.pack(mavlink.MAVLink(None, 1, 1)))
                    time.sleep(1.0)  # as a board's bootloader waits
                    cable.boots.append(start_px4({}, folder, f"boot-{len(cable.boots)}", script=script))
                    return b""
            return data

        cable.tap = reboot_when_ordered
        wait_for_text(cable.boots[0].console, "mode: Onboard")
        return cable

    return start


@pytest.fixture
def vehicle(build, newest_route, start_px4, instance, tmp_path, stack, awake_cores):
    """Starts a PX4 that lives without the runner, on SIH or on our plant in a process of its own."""

    def start(
        scenario="hover",
        sih=False,
        route=None,
        airframe=px4_process.FOR_A_SIMULATOR,
        xrce_port=None,
        **changes,
    ):
        """With an `xrce_port` it is set up for the motors."""
        loaded = on_route(scenario, route or newest_route, ("height", 8.0))
        loaded = on_torque_path(loaded, TorquePath.MOTORS if xrce_port else TorquePath.AUTO)
        changes = {"COM_RC_OVERRIDE": 3} | changes
        if sih:
            px4 = start_px4(
                parameter_plan(loaded).for_another_plant() | loaded.px4.parameters | changes,
                airframe=px4_process.WITH_SIH,
            )
        else:
            output = tmp_path / "plant.txt"
            plant = stack.enter_context(background("plant", scenario, "--instance", instance, output=output))
            wait_for_text(output, "waiting for PX4", plant)
            px4 = start_px4(
                parameter_plan(loaded).for_our_plant() | changes, airframe=airframe, xrce_port=xrce_port
            )
        wait_for_text(px4.console, "Startup script returned")

        def add_serial_line():
            cable = stack.enter_context(contextlib.closing(Cable()))
            words = f"--instance {instance} start -d {cable.ends[0]} -b 921600 -r 80000 -m onboard -Z".split()
            subprocess.run(
                [build / "bin" / "px4-mavlink", *words], check=True, timeout=30, capture_output=True
            )
            return cable.ends[1]

        pilot = stack.enter_context(contextlib.closing(Pilot(GROUND_STATION_PORT + instance)))
        url = f"udpout://127.0.0.1:{px4_process.PX4_PORT + instance}"
        return SimpleNamespace(
            px4=px4,
            instance=instance,
            pilot=pilot,
            url=url,
            listening_url=f"udp://:{px4_process.OUR_PORT + instance}",
            add_serial_line=add_serial_line,
        )

    return start
