"""Vehicles with several hinges, three rotors, or canted or reversible ones, on real PX4."""

import re

import numpy as np
import pytest

from hil import Outcome, RunMode, RunOptions, fly
from hil.identification.identification import identify_vehicle
from hil.identification.sources import log_files
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from tests.support.bench import scenario
from tests.support.commands import ROOT, Log
from tests.support.vehicles import CANTED, HINGED

POSES = ROOT / "tests" / "data" / "pose"
LEVEL = {"attitude__mode": "level"}
LEANS = {"arm-tilts": 2.0, "canted-hex": 4.0, "omni-octo": 2.0}
"""The most RMS lean (deg) on a level circle."""


@pytest.fixture
def flight(allocator, tmp_path, request):
    def flown(name, vehicle, rough=True, px4=None, **settings):
        truth = {"truth__rough": True} if rough else {}
        options = RunOptions(mode=RunMode.SITL, out=tmp_path / "run", report=False, px4=px4)
        summary = fly(scenario(name, vehicle=vehicle, **truth | settings), options)
        if summary.rms_error_m is not None:
            print(
                f"\n{request.node.name}: {summary.rms_error_m:.4f} m, shake {summary.shake_rad_s:.2f}, "
                f"lean {summary.rms_lean_deg:.2f}, attitude {summary.rms_attitude_error_deg:.2f}, "
                f"pitch {summary.rms_pitch_deg:.2f}, hunting {summary.hunting_deg or 0.0:.1f}; "
                f"{summary.reason}"
            )
        return summary

    return flown


def assert_calm_and_landed(summary, most_error):
    assert (summary.outcome, summary.landed) == (Outcome.COMPLETED, True), summary.reason
    assert (summary.rms_error_m < most_error, summary.shake_rad_s < 0.5) == (True, True)


def uprightness(log, times=None):
    """The cosine of the lean."""
    x, y = (log.get("vehicle_attitude_groundtruth", f"q[{part}]", times) for part in (1, 2))
    return 1.0 - 2.0 * (x * x + y * y)


@pytest.mark.parametrize("vehicle", [*HINGED, *CANTED])
def test_px4_takes_off_we_fly_a_circle_and_px4_lands(flight, vehicle):
    assert_calm_and_landed(flight("circle", vehicle), 0.03)


@pytest.mark.parametrize("scale", [0.6, 1.7])
@pytest.mark.parametrize("vehicle", [*HINGED, *CANTED])
def test_other_sizes(flight, vehicle, scale):
    usual = scenario(vehicle=vehicle).vehicle
    resized = {
        "vehicle__mass": usual.mass * scale**3,
        "vehicle__inertia": [moment * scale**5 for moment in usual.inertia],
        "vehicle__drag": usual.drag * scale**2,
        "vehicle__rotors__positions": (np.array(usual.rotors.positions) * scale).tolist(),
        "vehicle__rotors__reaction": [reaction * scale for reaction in usual.rotors.reaction],
        "vehicle__rotors__max_thrust": [thrust * scale**3 for thrust in usual.rotors.max_thrusts()],
        "vehicle__rotors__lag": usual.rotors.lag * scale**0.5,
    }
    if (vehicle, scale) == ("arm-tilts", 0.6):  # the same backlash turns a smaller vehicle further
        resized["limits__hunting_deg"] = 5.0
    assert_calm_and_landed(flight("circle", vehicle, **resized), 0.03)


@pytest.mark.parametrize("vehicle", LEANS)
def test_a_circle_is_flown_level(flight, vehicle):
    summary = flight("circle", vehicle, **LEVEL)
    assert_calm_and_landed(summary, 0.03)
    assert summary.rms_lean_deg < LEANS[vehicle]


def test_six_arms_hold_their_heading_within_their_servos_backlash(flight):
    summary = flight(POSES / "pitch20.toml", str(POSES / "six-arms.toml"))
    assert_calm_and_landed(summary, 0.03)
    log = Log(summary.folder)
    w, x, y, z = (log.get("vehicle_attitude_groundtruth", f"q[{part}]") for part in range(4))
    heading = np.degrees(np.arctan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z)))
    is_pitched = uprightness(log) < np.cos(np.radians(19.0))
    print(f"it swings by {np.ptp(heading[is_pitched]) / 2.0:.2f} deg, and turns {np.abs(heading).max():.0f}")
    assert (np.ptp(heading[is_pitched]) / 2.0 < 1.5, np.abs(heading).max() < 15.0) == (True, True)


def test_two_tilts_dash_with_a_third_of_the_pitch_that_leaning_takes(flight):
    """Level would be under 2 degrees, but the way back needs more force aft than the hinges' travel has."""
    summary = flight("dash", "two-tilts")
    assert_calm_and_landed(summary, 0.06)
    assert summary.rms_pitch_deg < 20.7 / 3.0


@pytest.mark.parametrize(("vehicle", "least_upright"), [("arm-tilts", 0.945), ("omni-octo", -0.9)])
def test_a_point_is_held_in_full_pose(flight, vehicle, least_upright):
    summary = flight("pose", vehicle)
    assert_calm_and_landed(summary, 0.01)
    assert summary.rms_attitude_error_deg < 1.5
    assert uprightness(Log(summary.folder)).min() < least_upright


@pytest.mark.parametrize(
    ("name", "vehicle", "at", "settings"),
    [
        ("circle", "tricopter", 10.0, {}),
        pytest.param(
            *("dash", "two-tilts", 3.0, {}),
            marks=pytest.mark.xfail(reason="PX4 can lose 10 m of height as it brakes, and meet the ground"),
        ),
        *(("circle", vehicle, 10.0, LEVEL) for vehicle in LEANS),
        ("pose", "arm-tilts", 10.0, {}),
        ("pose", "omni-octo", 21.0, {}),
    ],
)
def test_a_cut_link_ends_in_a_level_hover_or_a_landing(flight, name, vehicle, at, settings):
    summary = flight(name, vehicle, faults=[{"kind": "link_cut", "at": at}], **settings)
    log = Log(summary.folder)
    assert summary.outcome is Outcome.AUTOPILOT_FAILED
    assert summary.landed or float(re.search(r"moves at (\S+) m/s", summary.reason)[1]) < 2.0
    assert uprightness(log)[-1] > np.cos(np.radians(25.0))  # it leans into the wind


@pytest.mark.parametrize(
    ("name", "vehicle", "hinge", "at", "settings"),
    [
        ("circle", "tricopter", 1, 8.0, {}),
        ("dash", "two-tilts", 2, 1.5, {}),
        ("circle", "arm-tilts", 3, 10.0, LEVEL),
        ("pose", "arm-tilts", 4, 3.0, {}),
    ],
)
def test_a_stuck_servo_is_named_and_the_vehicle_lands(flight, name, vehicle, hinge, at, settings):
    summary = flight(name, vehicle, faults=[{"kind": "stuck_servo", "at": at, "hinge": hinge}], **settings)
    assert (summary.outcome, summary.landed) == (Outcome.ABORTED, True), summary.reason
    assert f"hinge {hinge} is stuck" in summary.reason


@pytest.mark.parametrize(
    ("name", "vehicle", "settings"),
    [
        ("circle", "tricopter", {}),
        ("dash", "two-tilts", {}),
        ("circle", "canted-hex", LEVEL),
        ("pose", "arm-tilts", {}),
        ("pose", "omni-octo", {}),
    ],
)
def test_on_mujoco(flight, name, vehicle, settings):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    assert_calm_and_landed(flight(name, vehicle, rough=False, plant__engine="mujoco", **settings), 0.03)


def test_servos_with_the_longest_dead_time_that_has_been_identified(flight):
    slow = {f"vehicle__hinges__{hinge}__delay": 0.15 for hinge in range(4)}
    assert_calm_and_landed(flight("circle", "arm-tilts", **slow, **LEVEL), 0.06)


def test_any_firmware_flies_without_sideways_thrust_and_an_older_one_refuses_the_rest(
    flight, any_build, tmp_path
):
    assert_calm_and_landed(flight("circle", "two-tilts", rough=False, px4=any_build), 0.04)
    if not any(
        name.encode() in (any_build / "bin" / "px4").read_bytes() for name in NEWER_THAN_THRUST_VECTOR
    ):
        options = RunOptions(mode=RunMode.SITL, out=tmp_path / "refused", report=False, px4=any_build)
        summary = fly(scenario("dash", vehicle="two-tilts"), options)
        assert (summary.outcome, "v1.18 and later" in summary.reason) == (Outcome.AUTOPILOT_FAILED, True)


@pytest.mark.parametrize("vehicle", ["two-tilts", "omni-octo"])
def test_identify_finds_an_inertia_and_a_thrust_that_the_file_has_wrong(flight, vehicle):
    summary = flight("excite", vehicle, rough=False, truth__inertia_scale=1.3)
    start = scenario(vehicle=vehicle).vehicle
    found = identify_vehicle(log_files([summary.folder]), start).found
    print({key: found[key].interval() for key in ("roll", "pitch", "yaw", "max_thrust", "lag")})
    truths = {
        "roll": 1.3 * start.inertia[0],
        "pitch": 1.3 * start.inertia[1],
        "max_thrust": max(start.rotors.max_thrusts()),
    }
    assert all(
        not found[key].advice and found[key].low < truth < found[key].high for key, truth in truths.items()
    )
