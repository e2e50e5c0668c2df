"""The keys for hinges, canted rotors and a wanted attitude."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gacore as ga
from hil import InputError, load_scenario
from hil.scenario.loading import as_toml
from hil.scenario.reference import build_course
from tests.support.bench import scenario
from tests.support.vehicles import CANTED, HINGED


@pytest.mark.parametrize("name", [*HINGED, *CANTED])
def test_a_resolved_scenario_loads_as_the_same_flight(name, tmp_path):
    flown = scenario("pose", vehicle=name)
    (tmp_path / "again.toml").write_text(as_toml(flown))
    assert load_scenario(tmp_path / "again.toml").model_dump() == flown.model_dump()


@pytest.mark.parametrize(
    ("vehicle", "settings", "cause"),
    [
        ("arm-tilts", {"vehicle__rotors__hinge": [[1, 2], 2, 3, 4]}, "two hinges in series"),
        ("arm-tilts", {"vehicle__wings": {"span": 1.0}}, "wings cannot be flown"),
        ("arm-tilts", {"vehicle__rotors__hinge": [1, 2, 3, 5]}, "names hinge 5"),
        ("arm-tilts", {"vehicle__rotors__hinge": [1, 2, 3, 3]}, "hinge 4 carries no rotor"),
        ("arm-tilts", {"vehicle__servo__travel_deg": [-10, 10]}, "keep one pair"),
        ("arm-tilts", {"vehicle__hinges__0__axis": [0, 0, 1]}, "hinge 1 gives neither"),
        ("arm-tilts", {"vehicle__hinges__0__axis": [0, 0, 0]}, "cannot be zero"),
        ("arm-tilts", {"vehicle__hinges__0__route": "gimbal"}, "go by the allocator"),
        ("arm-tilts", {"faults": [{"kind": "stuck_servo", "at": 1, "hinge": 5}]}, "names hinge 5"),
        ("arm-tilts", {"attitude__mode": "level", "tilt__angle_deg": 10}, "chooses the tilt"),
        ("arm-tilts", {"attitude__mode": "level", "controller__name": "se3"}, "leans for all"),
        ("tricopter", {"vehicle__hinges__0__travel_deg": [-2, 2]}, "holding the heading needs 4 deg"),
        ("tricopter", {"vehicle__hinges__0__axis": [0, -1, 0]}, "three rotors need a hinge"),
        ("two-tilts", {"vehicle__rotors__max_thrust": [7, 7]}, "max_thrust has 2 entries"),
        ("two-tilts", {"vehicle__rotors__max_thrust": [7, 7, 1.5]}, "max_thrust is 1.5 N"),
        ("omni-octo", {"vehicle__rotors__reversible": False}, "gives no lift"),
    ],
)
def test_a_refusal_names_its_cause(vehicle, settings, cause):
    with pytest.raises(InputError, match=cause):
        scenario(vehicle=vehicle, **settings)


def test_only_a_vehicle_that_can_hover_upside_down_turns_over():
    lowest = {
        name: min(
            build_course(scenario("pose", vehicle=name))(time).preferred.attitude.rotate(ga.E3).z
            for time in np.arange(18, 24, 0.2)
        )
        for name in ("omni-octo", "arm-tilts")
    }
    assert (lowest["omni-octo"] < -0.9, lowest["arm-tilts"]) == (
        True,
        pytest.approx(math.cos(math.radians(20)), abs=0.01),
    )


def looping(time):
    """A whole pitch loop on a heading of 40 degrees."""
    return Rotation.from_euler(
        "ZY", [math.radians(40), math.tau * (0.5 - 0.5 * math.cos(math.pi * time / 8.0))]
    )


@pytest.fixture
def with_quaternions(tmp_path):
    def write(frame, length=1.0):
        to_enu, to_flu = (
            Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
            Rotation.from_euler("x", math.pi),
        )
        rows = ["t,x,y,z,qx,qy,qz,qw"]
        for time in np.linspace(0.0, 8.0, 200):
            turn = to_enu * looping(time) * to_flu if frame == "ENU" else looping(time)
            rows.append(",".join(map(str, [time, 0, 0, 0, *turn.as_quat(canonical=True) * length])))
        (tmp_path / "poses.csv").write_text("\n".join(rows))
        keys = {"kind": "csv", "file": str(tmp_path / "poses.csv"), "frame": frame}
        return scenario(vehicle="omni-octo", trajectory=keys, duration=8.0, attitude__mode="file")

    return write


@pytest.mark.parametrize("frame", ["NED", "ENU"])
def test_a_files_quaternions_are_followed_even_through_nose_up(with_quaternions, frame):
    course = build_course(with_quaternions(frame))
    for time in np.linspace(0.5, 7.5, 30):
        flown = Rotation.from_matrix(np.array(ga.to_matrix(course(time).preferred.attitude)))
        assert (flown.inv() * looping(time)).magnitude() < math.radians(0.5)


def test_quaternions_that_are_missing_or_no_rotations_are_refused(with_quaternions):
    with pytest.raises(InputError, match="line 2: the quaternion's length is 2"):
        build_course(with_quaternions("NED", 2.0))
    with pytest.raises(InputError, match="no file with columns qw"):
        build_course(scenario(vehicle="omni-octo", attitude__mode="file"))
