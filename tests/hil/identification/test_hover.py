"""A hover, and an armed run on the ground that is none."""

import numpy as np
import pytest

from hil import load_vehicle
from hil.errors import InputError
from hil.identification.hover import hover_in
from hil.identification.streams import LogStreams
from hil.identification.windows import cut_windows
from hil.telemetry.report.ulog_reader import Signal
from tests.support.commands import ROOT, hil

TIME = np.arange(0.0, 60.0, 0.01)
RUNNING = (TIME > 2.0) & (TIME < 58.0)


def logged(climb, throttles=0.5):
    """Of a quad that climbs so (m/s), and whose land detector believes the throttle."""
    still = Signal(TIME, np.zeros((len(TIME), 3)))
    velocity = np.random.default_rng(1).normal(0.0, 0.1, (len(TIME), 3)) - np.outer(climb, [0, 0, 1])
    motors = Signal(TIME, RUNNING[:, None] * np.ones(4) * throttles)
    landed = Signal(TIME, 1.0 * ~RUNNING[:, None])
    return LogStreams("log", False, motors, still, still, None, Signal(TIME, velocity), landed, None)


@pytest.mark.parametrize(("name", "thrust", "assumed"), [("bench", 9.34, True), ("true-hover", 8.35, False)])
def test_init_takes_the_thrust_only_from_a_log_that_leaves_the_ground(name, thrust, assumed, tmp_path):
    done = hil(
        "", "init", tmp_path / "mine", "--from", ROOT / "tests" / "data" / f"{name}.ulg", "--mass", 1.6
    )
    file = tmp_path / "mine" / "vehicle.toml"
    assert load_vehicle(file).rotors.max_thrust == pytest.approx(thrust, abs=0.02)
    assert ("the log shows no hover" in done.stdout) == assumed


def test_an_estimate_that_drifts_by_metres_is_no_take_off():
    standing = logged(0.04 * RUNNING)
    assert hover_in(standing) is None
    with pytest.raises(InputError, match="0 s of unbroken flight"):
        cut_windows([standing])


def test_a_long_run_on_the_ground_before_a_short_hover_is_left_out():
    flight = logged(0.4 * ((TIME > 45.0) & (TIME < 47.0)), np.where(TIME < 45.0, 0.3, 0.5)[:, None])
    assert hover_in(flight).throttle == pytest.approx(0.5)


def test_a_vehicle_that_pulls_at_a_tether_does_not_hover():
    assert hover_in(logged(0.4 * ((TIME > 3.0) & (TIME < 5.0)), np.array([0.5, 1.0, 0.6, 0.8]))) is None
