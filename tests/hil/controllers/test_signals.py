"""What a user's controller logs, and what it is told of its last command."""

import errno
import io
import json
import math
import queue
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyulog import ULog
from scipy.spatial.transform import Rotation

import gacore as ga
from hil.controllers.plug_in import PlugInController, control_loop
from hil.controllers.signals import LONGEST_NAME, MOST_NUMBERS, MOST_SIGNALS, SignalBook
from hil.runner.margins import flown_loop
from hil.safety.poses import LEVEL
from hil.stability.survey import plant_cases, survey
from hil.telemetry.flight_log import FlightLog
from hil.telemetry.mqtt import state_message
from tests.support.bench import hovering, scenario
from tests.support.commands import BRISK, ROOT, Log, hil
from tests.support.commands import settings as set_keys

DATA = ROOT / "tests" / "data"
NAMES = st.from_regex(rf"[A-Za-z][A-Za-z0-9_]{{0,{LONGEST_NAME - 1}}}", fullmatch=True)
VECTORS = st.lists(st.floats(width=32), min_size=1, max_size=MOST_NUMBERS)


class KeptFile(io.BytesIO):
    """It stays readable, and refuses its first writes."""

    refusals = 0

    def write(self, data):
        self.refusals -= 1
        if self.refusals >= 0:
            raise OSError(errno.ENOSPC, "No space left")
        return super().write(data)

    def close(self):
        pass


def logged(signals, refusals=0):
    """The log of a flight in which one more signal appears each second."""
    file, book = KeptFile(), SignalBook()
    file.refusals = refusals
    log = FlightLog(file, {}, "", lambda *_: None)
    log.begin(0.0, {}, "none")
    for second, (name, values) in enumerate(signals.items(), 1):
        book.log(name, values, "N·m")
        log.sample(hovering(time=float(second), signals=book.latest(), step_time=0, lateness=0, nav_state=0))
    log.close()
    return ULog(io.BytesIO(file.getvalue()))


@settings(max_examples=10)
@given(st.dictionaries(NAMES, VECTORS, min_size=1, max_size=4))
def test_pyulog_finds_each_signal_by_its_name_from_when_it_appeared(signals):
    log = logged(signals)
    assert not log.file_corruption
    for second, (name, values) in enumerate(signals.items(), 1):
        data = log.get_dataset(f"signal_{name}").data
        assert list(data.pop("timestamp") / 1e6) == list(range(second, len(signals) + 1))
        np.testing.assert_array_equal([column[-1] for column in data.values()], values)
        assert log.msg_info_dict[f"hil_unit_{name}"] == "N·m"


def test_the_most_and_the_longest_signals_fit_even_if_the_disk_was_full_at_first():
    signals = {f"s{index:039}": [index] * MOST_NUMBERS for index in range(MOST_SIGNALS)}
    log = logged(signals, refusals=3)
    assert [log.get_dataset(f"signal_{name}").data["value[31]"][-1] for name in signals] == list(range(64))


@pytest.mark.parametrize(
    ("name", "value", "unit", "message"),
    [
        ("my error", 1.0, "", "a letter, and then"),
        ("error", "1.0", "", "must be a number"),
        ("error", None, "", "must be a number"),
        ("error", np.eye(6), "", "has 36 numbers"),
        ("error", 1.0, "m\n", "the unit of"),
        ("known", [1, 2], "m", "was 1 numbers in 'm', and is now 2"),
    ],
)
def test_a_signal_that_cannot_be_logged_says_why(name, value, unit, message):
    book = SignalBook()
    book.log("known", 1, "m")
    with pytest.raises(ValueError, match=message):
        book.log(name, value, unit)


def test_mqtt_has_the_finite_numbers_unrounded():
    book = SignalBook()
    for name, value in {"gain": 1e-9, "error": ga.Vector(1.0, math.nan, 3.0), "lost": math.inf}.items():
        book.log(name, value, "")
    sent = json.dumps(state_message(hovering(signals=book.latest())), allow_nan=False)
    assert json.loads(sent)["signals"] == {"gain": 1e-9, "error": {"0": 1.0, "2": 3.0}}


def made_of(answer, vehicle, method="control"):
    """What a plug-in is told once it has given this answer for half a second."""
    flown, told = scenario(vehicle=vehicle), []
    airframe = flown.vehicle.airframe_model()
    plug_in = type("PlugIn", (), {method: lambda self, now: told.append(now.made) or answer})()
    wrapper = PlugInController(plug_in, airframe, flown.controller.tuning(airframe), None)
    loop = control_loop(airframe, wrapper, ga.Observers())
    loop.take_over(0.0, ga.State(), airframe.weight, blend=False)
    for time in np.arange(1, 50) * 0.01:
        loop.step(time, ga.State(), time, lambda _: ga.Reference())
    assert -told[0].force[2] == pytest.approx(airframe.weight if method == "control" else -airframe.weight)
    return told[-1]


@pytest.mark.parametrize(
    ("vehicle", "force"), [("sih-quad", [0, 0, -12]), ("tiltquad", [2, 0, -12]), ("canted-hex", [2, 1, -12])]
)
def test_a_controller_is_told_the_part_of_its_force_that_the_vehicle_makes(vehicle, force):
    made = made_of(ga.WrenchCommand([2.0, 1.0, -12.0], [0.0, 0.0, 0.0]), vehicle)
    assert_allclose([*made.force, *made.torque], [*force, 0, 0, 0], atol=0.02)


def test_in_enu_it_is_told_in_flu_and_of_saturation():
    made = made_of(ga.WrenchCommand([0.0, 0.0, 100.0], [0.0, 0.3, 0.0]), "tiltquad", "control_enu")
    hubs = np.array([[1, -1, 0], [-1, 1, 0], [1, 1, 0], [-1, -1, 0]]) * 0.18
    assert (made.thrusts.max(), made.force[2]) == pytest.approx((9.0, made.thrusts.sum()))
    assert_allclose(made.torque, [0.0, 0.3, 0.0], atol=1e-6)
    assert_allclose(made.torque, made.thrusts @ np.cross(hubs, [0, 0, 1]), atol=1e-6)


def test_a_step_in_the_background_is_told_of_the_command_before_it_began():
    flown, began, told = scenario(), threading.Event(), queue.SimpleQueue()

    def control(self, now):
        began.wait(30)
        told.put(now.made.force[2])
        return ga.RateCommand(7.0, [0, 0, 0])

    airframe, plug_in = flown.vehicle.airframe_model(), type("PlugIn", (), {"control": control})()
    wrapper = PlugInController(plug_in, airframe, flown.controller.tuning(airframe), 50.0)
    wrapper.work_in_background(lambda *_: ga.Command(20.0, ga.ZERO_BIVECTOR), 1.0)
    loop = control_loop(airframe, wrapper, ga.Observers())
    loop.take_over(0.0, ga.State(), 14.0, blend=False)
    for time in (0.004, 0.008):
        loop.step(time, ga.State(), time, lambda _: ga.Reference())
    began.set()
    assert told.get(timeout=30) == pytest.approx(-14.0)


SMOOTHED = """
import numpy as np

import gacore
from examples.my_plugins import Simple


class Smoothed:
    def __init__(self, airframe, memory):
        self.law, self.memory, self.last = Simple(airframe), memory, np.zeros(3)

    def control(self, now):
        command = self.law(now.observation, now.reference_at(now.time))
        torque = np.array(command.torque)
        torque = 0.3 * torque + 0.7 * {"own": self.last, "made": now.made.torque, "none": torque}[self.memory]
        self.last = torque if self.memory == "own" else self.last
        return gacore.Command(command.thrust, torque)
"""


@pytest.mark.slow
def test_the_margins_include_a_loop_through_what_was_made(tmp_path):
    (tmp_path / "smoothed.py").write_text(SMOOTHED)

    def phase_margin(memory):
        flown = scenario(
            controller={"name": f"{tmp_path}/smoothed.py:Smoothed", "options": {"memory": memory}}
        )
        [point] = survey(flown_loop(flown), [LEVEL], plant_cases(flown.vehicle)[:1])
        return point.margins["roll"].phase

    assert phase_margin("made") == pytest.approx(phase_margin("own"), abs=0.1)
    assert abs(phase_margin("made") - phase_margin("none")) > 2.0


LOGGING = """
from tests.support.plugins import InFullPose


class Logging(InFullPose):
    def control(self, now):
        now.log("height", -now.position[2], "m")
        now.log("made", now.made.force, "N")
        return super().control(now)
"""


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["direct", "stand-in"])
def test_signals_and_the_wanted_attitude_reach_the_log_of_a_flight(tmp_path, mode):
    (tmp_path / "mine.py").write_text(LOGGING)
    pitched = set_keys("duration=3", "attitude.pitch_deg=10")
    words = [DATA / "pose" / "pitch20.toml", "--controller", tmp_path / "mine.py:Logging", *pitched, *BRISK]
    done = hil("run", *words, "--mode", mode, "--no-report", "--out", tmp_path / "run", cwd=ROOT)
    log = Log(tmp_path / "run")
    last = log.time("flight_phase")[log.get("flight_phase", "phase") == 7][-1:]
    assert log.get("signal_height", "value", last) == pytest.approx(1.5, abs=0.1)
    wanted = Rotation.from_quat(log.get("wanted_attitude", "q", last), scalar_first=True)
    assert wanted.as_euler("ZYX", degrees=True)[1] == pytest.approx(10.0, abs=0.01)
    assert_allclose(wanted.apply(log.get("signal_made", "value", last)), [0, 0, -39.2], atol=3.0)
    assert "asks for a force" not in done.stdout + done.stderr


@pytest.mark.slow
def test_a_force_that_the_vehicle_cannot_make_is_named_before_the_flight_drifts(tmp_path):
    words = [DATA / "pose" / "pitch30.toml", "--controller", DATA / "controllers" / "indi.py:Indi"]
    hil("run", *words, "--direct", "--no-report", "--out", tmp_path)
    warning, abort = (text for text in Log(tmp_path).messages if not text.startswith("check: "))
    assert warning.startswith("the controller asks for a force of 2")
    assert "the tracking error is 3.00 m" in abort
