"""Crashes and landings through a real PX4, whose estimator and land detector a crash upsets."""

import numpy as np
import pytest

import hil
from hil.mission.context import FlightContext
from hil.mission.mission import Mission
from tests.support.bench import scenario
from tests.support.commands import ROOT, Log, summary_of

SPUN = {
    "vehicle": "many",
    "height": 3.0,
    "duration": 0.5,
    "faults": [{"kind": "weak_motor", "at": 4.7, "motor": 4, "factor": 0.0}],  # PX4 has the vehicle by then
}
WEAK = [{"kind": "weak_motor", "at": 1.0, "motor": motor, "factor": 0.2} for motor in (1, 2, 3, 4)]


def fly(folder, flown):
    hil.fly(flown, hil.RunOptions(mode=hil.RunMode.SITL, out=folder, report=False))
    return summary_of(folder), Log(folder)


def last_in_the_air(log):
    """The true speed and spin just before the vehicle first comes back to the ground."""
    down, *velocity = log.get("vehicle_local_position_groundtruth", "z vx vy vz").T
    index = np.flatnonzero((down[:-1] < -0.1) & (down[1:] >= -0.1))[0]
    rates = log.get("vehicle_angular_velocity_groundtruth", "xyz[0] xyz[1] xyz[2]")
    return np.linalg.norm(velocity, axis=0)[index], np.linalg.norm(rates[index])


@pytest.mark.parametrize("has_truth", [True, False], ids=["on the truth", "on the estimate"])
@pytest.mark.parametrize(
    ("settings", "outcome"),
    [
        (SPUN, "crashed"),
        ({"duration": 2.0, "height": 6.0, "faults": WEAK}, "crashed"),
        ({"duration": 1.0, "truth__rough": True, "wind__steady_ned": [0, 5, 0]}, "completed"),
    ],
    ids=["a spin after the scored part", "a fall", "a landing in wind"],
)
def test_the_verdict_and_the_touchdown_are_those_of_the_log(
    tmp_path, monkeypatch, settings, outcome, has_truth
):
    monkeypatch.setattr(FlightContext, "may_take_back", False)
    if not has_truth:
        tick = Mission.tick
        monkeypatch.setattr(Mission, "tick", lambda mission, now, *_: tick(mission, now))
    summary, log = fly(tmp_path, scenario(**settings))
    speed, spin = last_in_the_air(log)
    print(f"{speed:.2f} m/s and {spin:.2f} rad/s: {summary['reason']}")
    assert (summary["outcome"], summary["landed"]) == (outcome, outcome == "completed")
    assert summary["touchdown_speed_m_s"] == pytest.approx(speed, rel=0.1, abs=0.25)
    assert summary["touchdown_spin_rad_s"] == pytest.approx(spin, abs=0.5)


@pytest.mark.parametrize(("may_take_back", "outcome"), [(False, "crashed"), (True, "aborted")])
def test_hinges_that_reverse_in_px4s_hands_end_in_a_crash_unless_we_land_it(
    may_take_back, outcome, tmp_path, allocator, monkeypatch
):
    if not may_take_back:
        monkeypatch.setattr(FlightContext, "may_take_back", False)
    fault = {"kind": "reversed_servo", "at": 4.5}
    summary, _ = fly(tmp_path, scenario(vehicle="arm-tilts", duration=0.5, faults=[fault]))
    assert (summary["outcome"], summary["touchdown_spin_rad_s"] > 10.0) == (outcome, not may_take_back)


def test_a_flight_that_presses_on_a_wall_ends_only_at_the_ground(tmp_path, allocator):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    summary, log = fly(tmp_path, scenario(ROOT / "tests" / "data" / "pose" / "wall-rigid.toml"))
    north, down = log.get("vehicle_local_position_groundtruth", "x z").T
    print(summary["reason"])
    assert (north.max() > 0.99, down[-1] > -0.5) == (True, True)
