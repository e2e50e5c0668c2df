"""Flights on the stand-in in which we command the motors themselves."""

import math

import numpy as np
import pytest

from hil import AutopilotError, InputError, RunMode, RunOptions, TorquePath, fly
from hil.parameters.xrce_port import for_xrce_port
from hil.px4.modes import Mode
from hil.routes.loss_time import loss_time
from hil.runner.margins import flown_loop, reachable_poses
from hil.runner.setup import FlightSetup
from hil.stability.survey import plant_cases, survey
from hil.telemetry.phase import Phase
from hil.xrce.layouts import MOTORS as MOTORS_TOPIC
from hil.xrce.layouts import parse_layout
from tests.support.bench import MOTORS, Bench, scenario
from tests.support.commands import SHORT, Log, hil, summary_of
from tests.support.copies import in_a_copy

BRIEF = MOTORS | {"duration": 2.0, "height": 2.0}
TILTED = BRIEF | {"tilt__angle_deg": 40.0}
ONE_BY_ONE = """
import gacore, numpy as np

class Own:
    '''The built-in law, with thrusts that cancel among six rotors on top.'''
    def __init__(self, airframe):
        tuning = gacore.Tuning(gacore.make_gains(4, 3, 60, 14))
        self.law = gacore.CompiledController(gacore.Law.SE3, airframe, tuning)
        rotors = airframe.rotors
        effects = np.array([(1, -y, x, k) for (x, y, _), k in zip(rotors.positions, rotors.reaction)]).T
        self.mix, self.idle = np.linalg.pinv(effects), np.linalg.svd(effects)[2][-1]

    def __call__(self, observation, reference):
        command = self.law(observation, reference)
        Own.asked = self.mix @ (command.thrust, *command.torque) + self.idle
        return gacore.MotorCommand(Own.asked)
"""


@pytest.fixture(scope="module")
def tilted():
    return Bench(scenario(**TILTED)).run_to(Phase.TRACKING).run_for(0.3)


def worst_error(bench):
    flown = [sample for sample in bench.notes.samples if sample.reference]
    return max(math.dist(one.truth.state.position, one.reference.motion.position) for one in flown)


@pytest.mark.slow
def test_the_flag_flies_and_the_stored_scenario_keeps_it(tmp_path):
    done = hil("run", *SHORT, "--torque-path", "motors", "--out", tmp_path)
    assert (done.returncode, summary_of(tmp_path)["landed"]) == (0, True), done.stderr
    assert "commanding the motors over uXRCE-DDS" in Log(tmp_path).messages
    stored = scenario(str(tmp_path / "scenario.toml")).controller
    assert stored.gains.build() == scenario(**MOTORS).controller.gains.build()
    assert (stored.torque_path, stored.gains.build() == scenario().controller.gains.build()) == (
        "motors",
        False,
    )


@in_a_copy
def test_px4s_allocator_rests_while_we_fly_and_gets_no_command_after(tilted):
    commander = tilted.stand_in.commander
    assert not commander.control_mode.allocates
    assert tilted.truth.hinges[0].value == pytest.approx(math.radians(40.0), abs=0.01)
    assert tilted.stand_in.xrce.thrust == pytest.approx(tilted.stand_in.parameters["MPC_THR_HOVER"], rel=0.05)
    tilted.run_to(Phase.LANDING)
    assert (tilted.flight.abort_reason, commander.has_fought) == (None, False)
    assert worst_error(tilted) < 0.15


@in_a_copy
def test_without_the_second_link_the_rate_loop_flies_on_and_lands(tilted):
    tilted.xrce_downlink = tilted.xrce_uplink = lambda _: []
    tilted.run_for(0.07)
    assert (tilted.stand_in.commander.mode, tilted.stand_in.commander.control_mode.allocates) == (
        Mode.OFFBOARD,
        True,
    )
    tilted.run_to(Phase.HOLDING, Phase.LANDING, Phase.RELEASED)
    assert "the uXRCE-DDS link has brought no" in tilted.flight.abort_reason
    assert (tilted.stand_in.commander.mode, tilted.stand_in.commander.failsafe) == (Mode.LAND, False)
    assert worst_error(tilted) < 0.15


@in_a_copy
def test_links_that_come_back_do_not_undo_px4s_failsafe(tilted):
    tilted.xrce_downlink = tilted.xrce_uplink = tilted.downlink = lambda _: []
    tilted.uplink = lambda _: b""
    tilted.run_for(0.15)
    tilted.xrce_downlink = tilted.xrce_uplink = tilted.uplink = lambda data: data
    tilted.downlink = lambda data: [data]
    for _ in range(250):
        assert tilted.run_for(0.004).stand_in.commander.mode is not Mode.OFFBOARD
    assert not tilted.stand_in.commander.has_fought


@pytest.mark.slow
def test_a_lost_word_that_px4_has_stopped_its_allocator_is_asked_for_again():
    bench = Bench(scenario(**BRIEF)).run_to(Phase.ENGAGING)
    client = bench.stand_in.xrce
    step = client.step

    def without_that_word(now, gyro, mode, is_news):
        client.step = step if mode.offboard else without_that_word
        step(now, gyro, mode, False)

    client.step = without_that_word
    assert bench.run_to(Phase.LEAD_IN).run_for(0.03).session.motor_link.has_motors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vehicle", "law"),
    [("tricopter", "se3"), ("arm-tilts", "ga"), ("canted-hex", "ga"), ("front-pair", "paper")],
)
def test_other_vehicles_and_laws(vehicle, law):
    pose = {"attitude__mode": "level"} if law == "ga" else {}
    flown = scenario(vehicle=vehicle, controller__name=law, wind__steady_ned=[2, 1, 0], **BRIEF, **pose)
    bench = Bench(flown).run_to(Phase.HOLDING)
    assert bench.flight.abort_reason is None
    assert worst_error(bench) < 0.15


@pytest.mark.slow
def test_each_motor_of_a_motor_command_gets_its_own_thrust(tmp_path):
    (tmp_path / "own.py").write_text(ONE_BY_ONE)
    flown = scenario(vehicle="many", controller__name=f"{tmp_path / 'own.py'}:Own", **BRIEF)
    bench = Bench(flown).run_to(Phase.TRACKING).run_for(0.5)
    asked = type(bench.flight.offboard._controllers.chosen._plug_in).asked
    assert np.ptp(asked) > 0.5
    assert bench.truth.thrusts == pytest.approx(asked, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rose", "pose"])
def test_the_default_gains_keep_6_db_and_45_degrees_in_every_pose(name):
    flown = scenario(name, **MOTORS)
    points = survey(flown_loop(flown), reachable_poses(flown), plant_cases(flown.vehicle)[:1])
    margins = [one for point in points for one in point.margins.values()]
    assert min(min(one.gain_up, abs(one.gain_down)) for one in margins) >= 6.0
    assert min(one.phase for one in margins) >= 45.0


@pytest.mark.slow
def test_a_rough_vehicle_keeps_its_heading_while_its_thrust_sweeps_round(tmp_path):
    flown = scenario("pose", truth__rough=True, **MOTORS)
    assert fly(flown, RunOptions(mode=RunMode.DIRECT, out=tmp_path, report=False)).rms_heading_error_deg < 2.0


def test_a_layout_that_we_do_not_know_is_refused_by_name():
    bench = Bench(scenario(**BRIEF))
    bench.stand_in.xrce.layouts[MOTORS_TOPIC] = parse_layout(
        "uint32 MESSAGE_VERSION = 2\nfloat32[16] control"
    )
    with pytest.raises(AutopilotError, match=r"actuator_motors \(version 2, hash .*ActuatorMotors.msg"):
        bench.run_to(Phase.ARMING)


def test_a_firmware_without_the_client_is_refused():
    bench = Bench(scenario(**BRIEF))
    del bench.stand_in.parameters["UXRCE_DDS_KEY"]
    with pytest.raises(AutopilotError, match="without the uXRCE-DDS client"):
        bench.run_to(Phase.ARMING)


def test_another_px4_on_the_second_link_is_refused():
    bench = Bench(scenario(**BRIEF))
    step = bench.stand_in.xrce.step
    bench.stand_in.xrce.step = lambda now, *rest: step(now + 5.0, *rest)
    with pytest.raises(AutopilotError, match="may be another vehicle"):
        bench.run_to(Phase.ARMING)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"xrce": None}, "needs a second link"),
        ({"xrce": "/dev/ttyUSB0:115200"}, "921600 baud or more"),
        ({"xrce": "/dev/ttyACM0"}, "a port of its own"),
        ({"xrce": "udpout://127.0.0.1:8888"}, "PX4 connects to us"),
        ({"torque_path": TorquePath.RATES}, "go with --torque-path motors"),
    ],
)
def test_a_board_needs_a_second_link_that_can_serve(options, complaint):
    usual = {
        "mode": RunMode.HITL,
        "url": "/dev/ttyACM0",
        "torque_path": TorquePath.MOTORS,
        "xrce": "udp://:8888",
    }
    with pytest.raises(InputError, match=complaint):
        FlightSetup(scenario(), RunOptions(**usual | options))


def test_px4s_own_controller_cannot_take_the_motors():
    with pytest.raises(InputError, match="runs inside PX4"):
        FlightSetup(scenario(controller__name="px4"), RunOptions(torque_path=TorquePath.MOTORS))


def test_a_nimbler_vehicle_is_given_less_time():
    racer, usual = (loss_time(scenario(vehicle=name).vehicle) for name in ("racer", "tiltquad"))
    assert 0.06 <= racer < usual < loss_time(scenario(vehicle__inertia=[0.1, 0.1, 0.18]).vehicle) <= 0.2


def test_a_board_is_given_the_second_port_and_the_loss_time():
    words = "params", "generate", "--target", "hitl", "--torque-path", "motors"
    assert "--xrce-port" in hil(None, *words).stderr
    rows = [line.split() for line in hil(None, *words, "--xrce-port", "telem2").stdout.splitlines()]
    values = {row[2]: float(row[3]) for row in rows if row[0] != "#"}
    wanted = {"UXRCE_DDS_CFG": 102, "SER_TEL2_BAUD": 921_600, "COM_OF_LOSS_T": 0.08, "HIL_ACT_FUNC5": 105}
    assert {name: values[name] for name in wanted} == pytest.approx(wanted)


def test_a_port_that_is_in_use_is_not_taken():
    with pytest.raises(AutopilotError, match="MAV_1_CONFIG has TELEM2 already"):
        for_xrce_port("TELEM2", {"MAV_1_CONFIG": 102})
