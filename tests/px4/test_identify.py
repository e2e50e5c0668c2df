"""`excite` through a real PX4, and the vehicle that its logs give."""

import pytest

from hil.identification.identification import identify_vehicle
from hil.identification.model import AXES
from hil.identification.sources import log_files
from hil.scenario.loading import load_vehicle
from tests.support.commands import Log, hil, settings
from tests.support.unknown_vehicle import fly_unknown

START = load_vehicle("tiltquad")
UNKNOWN_SEEDS = (3, 4, 6, 7, 10, 11, 15, 16, 17, 18, 20, 21, 22, 25, 31, 32, 33, 34, 35, 36)
"""The first twenty that draw four or six rotors, since each number of rotors is compiled by itself."""


def fly(folder, instance, *arguments):
    done = hil("run", "excite", "--sitl", "--instance", instance, "--no-report", "--out", folder, *arguments)
    assert done.returncode == 0, done.stdout


def assert_found(found, name, truth, tolerance):
    item = found[name]
    assert (item.advice, item.low <= truth <= item.high) == (None, True), item
    assert item.value == pytest.approx(truth, rel=tolerance), item


def assert_inertia(found, scale):
    for axis, inertia, tolerance in zip(
        ("roll", "pitch", "yaw"), START.inertia, (0.15, 0.15, 0.25), strict=True
    ):
        assert_found(found, axis, inertia * scale, tolerance)


@pytest.mark.parametrize("scale", [0.6, 1.4])
def test_the_rough_plant_from_both_logs_and_from_each(tmp_path, instance, scale):
    folder = tmp_path / "run"
    fly(folder, instance, *settings("truth.rough=true", f"truth.inertia_scale={scale}", "tilt.angle_deg=12"))
    # The battery drains, so the true hover is the mean throttle of this gentle flight.
    log = Log(folder)
    time = log.time("actuator_motors") - log.entered("tracking")
    hover = log.get("actuator_motors", "control[0] control[1] control[2] control[3]")[
        (time > 0) & (time < 45)
    ].mean()
    ours, theirs = log_files([folder])
    for files in ([ours, theirs], [ours], [theirs]):
        result = identify_vehicle(files, START)
        assert len(result.flights) == 1
        assert_found(result.found, "hover_throttle", hover, 0.025)
        assert_found(result.found, "lag", (0.048 + 0.066) / 2.0, 0.25)
        assert_inertia(result.found, scale)
        assert_found(result.found, "servo_gain", 1.06, 0.05)
        assert_found(result.found, "centre_down", 0.033, 0.25)


@pytest.mark.parametrize("scale", [0.6, 1.4])
def test_mujoco(tmp_path, instance, scale):
    pytest.importorskip("mujoco")
    fly(tmp_path / "run", instance, "--plant", "mujoco", *settings(f"truth.inertia_scale={scale}"))
    found = identify_vehicle(log_files([tmp_path / "run"]), START).found
    assert_inertia(found, scale)
    assert_found(found, "max_thrust", START.rotors.max_thrust, 0.05)
    assert_found(found, "lag", START.rotors.lag, 0.25)


def test_the_intervals_hold_the_truth_of_vehicles_that_the_model_does_not_fit(tmp_path):
    covered = determined = partly = 0
    for seed in UNKNOWN_SEEDS:
        with pytest.MonkeyPatch.context() as patch:
            real, start, _ = fly_unknown(seed, tmp_path / str(seed), patch)
        found = identify_vehicle(log_files([tmp_path / str(seed)]), start).found
        stated = [
            (found[axis], truth)
            for axis, truth in zip(AXES, real.inertia, strict=True)
            if not found[axis].advice
        ]
        covered += all(item.low <= truth <= item.high for item, truth in stated)
        determined += len(stated) == 3
        partly += bool(stated)
        print(
            seed,
            [
                f"{item.fitted / truth:.2f} ({item.low / truth:.2f} to {item.high / truth:.2f})"
                for item, truth in stated
            ],
        )
    print(f"{covered} flights with the truth inside, of which {partly} state a moment and {determined} all")
    assert (covered >= 18, determined >= 10) == (True, True)
