"""The polynomial segments of mav_trajectory_generation."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gacore as ga
from hil.errors import InputError
from hil.scenario import load_scenario
from hil.scenario.reference import build_course
from tests.support.commands import ROOT

CASE = ROOT / "tests" / "data" / "trajectories" / "segments.toml"
TEXT = CASE.with_suffix(".yaml").read_text()


def course_of(folder, text, *settings):
    (folder / "file").write_text(text)
    return build_course(load_scenario(CASE, [("trajectory.file", str(folder / "file")), *settings]))


def test_it_rests_at_its_vertices():
    course = build_course(load_scenario(CASE))
    motions = [course(time).motion for time in (0.0, 4.0, 8.5, 13.5)]
    points = np.array([motion.position for motion in motions])
    assert course.duration == 13.5
    assert_allclose(points - points[0], [(0, 0, 0), (1, 3, -1), (-2, 5, -1), (-3, 1, -0.5)], atol=1e-9)
    assert_allclose([motion.velocity for motion in motions], 0.0, atol=1e-9)


@pytest.mark.parametrize(
    "turning", [["[0, 1e-1]"], ["[0, 0]", "[0, 0]", "[0, 1e-1]"]], ids=["yaw", "attitude"]
)
def test_further_rows_are_a_yaw_or_a_rotation_vector(tmp_path, turning):
    rows = ", ".join(["[0, 0.5]", "[0, 0]", "[1, 0]", *turning])
    text = f"segments:\n- {{N: 2, D: {3 + len(turning)}, time: 8000000000, coefficients: [{rows}]}}"
    attitude = course_of(tmp_path, text, ("heading.mode", "file"))(4.0).preferred.attitude
    assert ga.to_euler(attitude).yaw == pytest.approx(math.pi / 2 - 0.4, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("4500000000", "4.5", "segment 2: time is in nanoseconds"),
        ("[3.0,", "[3.5,", "segment 2: the piece starts 0.5 m from"),
        ("[3.0,", "[.nan,", "segment 2: coefficients"),
        ("N: 10", "N: 9", "segment 1: expected 3 rows of 9"),
        ("D: 3", "D: 2", "segment 1: D must be"),
        ("time:", "span:", "segment 1: time: Field required"),
        ("125]", "125", "not readable as YAML"),
        (TEXT, "segments: []", "expected a list"),
    ],
    ids=lambda text: text[:12],
)
def test_a_fault_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        course_of(tmp_path, TEXT.replace(old, new, 1))
