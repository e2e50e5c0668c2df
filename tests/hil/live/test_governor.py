"""A live reference by itself: setpoints in, and a motion out."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gacore as ga
from hil import LiveSetpoint
from hil.live.reference import LiveReference, SourceError
from hil.safety.legs import leg_limits
from hil.safety.room import room_of, side_passed, stopping_point
from hil.scenario.reference import build_course
from hil.telemetry.feed import Feed
from tests.support.bench import Notes, scenario
from tests.support.planner import circle

STEP = 0.004


class Governed:
    """`ask` gives the setpoint for a time, `rate` times a second."""

    def __init__(self, ask, seconds, rate=50, name="live", **settings):
        self.flown = flown = scenario(name, trajectory__kind="hover", **settings)
        course, notes = build_course(flown), Notes()
        self.legs = leg_limits(course, flown.vehicle.airframe_model(), flown.controller, flown.safety)
        self.time = np.arange(round(seconds / STEP)) * STEP
        sent = iter(np.diff(np.floor(self.time * rate + 1e-9), prepend=-1))
        source = lambda state: ask(state.time) if next(sent) else None  # noqa: E731
        self.live = live = LiveReference(source, flown.live, flown.safety, self.legs, Feed(notes))
        course = live.course_from(course, ga.Vector(0.0, 0.0, -flown.height), 0.0)
        motions, headings = [], []
        for now in self.time.tolist():
            live.follow(now, ga.State())
            motions.append(course.trajectory(now))
            headings.append(course.heading(now))
        self.position, self.velocity, self.acceleration, self.jerk, self.snap = np.swapaxes(motions, 0, 1)
        self.heading, self.messages = np.array(headings), notes.messages


def size(vectors):
    return np.linalg.norm(vectors, axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "parts", "most"), [(100, 3, 0.003), (50, 3, 0.003), (50, 2, 0.02), (50, 1, 0.02), (250, 1, 0.02)]
)
def test_a_smooth_stream_is_not_delayed(rate, parts, most):
    got = Governed(lambda time: LiveSetpoint(*circle(time)[:parts]), 14, rate, height=5)
    wanted = np.array([circle(time)[0] for time in got.time])
    assert np.sqrt(np.mean(size(got.position - wanted)[got.time > 4] ** 2)) < most
    assert not got.messages


def test_a_step_is_smooth_and_does_not_overshoot():
    got = Governed(lambda _: LiveSetpoint((5, 0, -3), heading=math.tau - 1.0), 6, rate=2)
    assert got.position[:, 0].max() < 5.01
    assert_allclose(got.position[got.time > 4], [(5, 0, -3)] * (got.time > 4).sum(), atol=0.02)
    assert got.heading[-1, 0] == pytest.approx(-1.0, abs=0.01), "the short way round"
    for value, rate in [
        (got.position, got.velocity),
        (got.velocity, got.acceleration),
        (got.acceleration, got.jerk),
    ]:
        assert_allclose(np.diff(value, axis=0) / STEP, (rate[1:] + rate[:-1]) / 2, atol=2e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("place", [{"safety__fence_radius": 8, "safety__max_height": 7}, {"name": "indoor"}])
def test_no_stream_leaves_the_safe_space_or_the_vehicles_limits(seed, place):
    random = np.random.default_rng(seed)

    def wild(_):
        vectors = random.normal(size=(3, 3)) * 10.0 ** random.uniform(-1, 2, size=(3, 1))
        given = random.permutation([True, *(random.random(2) < 0.4)])
        return LiveSetpoint(*np.where(given[:, None], vectors, np.nan), *random.normal(size=2) * 5)

    got = Governed(wild, 25, rate=(1.1, 2, 7)[seed % 3], **place)
    safety, table, legs = got.flown.safety, got.flown.live, got.legs
    assert size(got.position[:, :2]).max() < safety.fence_radius
    assert safety.min_height < -got.position[:, 2].max() <= -got.position[:, 2].min() < safety.max_height
    room = room_of(safety, safety.clearance)
    for position, velocity in zip(got.position[::10].tolist(), got.velocity[::10].tolist(), strict=True):
        assert side_passed(room, stopping_point(ga.Vector(*position), ga.Vector(*velocity))) < 0
    for sizes, limit in [
        (size(got.velocity[:, :2]), table.max_speed),
        (abs(got.velocity[:, 2]), table.max_climb_rate),
        (size(got.acceleration[:, :2]), legs.sideways),
        (got.acceleration[:, 2], legs.downward),
        (size(got.jerk), legs.jerk),
        (size(got.snap), legs.snap),
        (abs(got.heading[:, 1]), math.radians(table.max_turn_rate_deg)),
    ]:
        assert sizes.max() < 1.05 * limit


def test_a_stream_that_stops_is_braked_and_then_ends():
    got = Governed(lambda time: LiveSetpoint(velocity=(4, 0, 0)) if time < 3 else None, 9.1)
    assert got.velocity[round(3 / STEP), 0] == pytest.approx(4, abs=0.05)
    assert size(got.velocity[got.time > 6.5]).max() < 0.02
    assert got.velocity[:, 0].min() > -0.1, "it is not pulled back"
    assert got.messages == ["the setpoints have stopped: hovering, and handing back in 5 s"]
    assert got.live.has_ended


@pytest.mark.parametrize(
    ("setpoint", "said", "rest"),
    [
        (LiveSetpoint((math.inf, 0, -3)), "dropped: it has an infinite number", (0, 0, -3)),
        (LiveSetpoint((math.nan, 0, -3)), "dropped: an axis has no finite", (0, 0, -3)),
        (LiveSetpoint((1e300, 0, -3)), "beyond the fence", (29.7, 0, -3)),
        (LiveSetpoint((0, 0, 5)), "beyond the fence, the heights", (0, 0, -1.3)),
        (LiveSetpoint(velocity=(0, 80, 0)), "faster than 5 m/s", (0, 29.7, -3)),
    ],
)
def test_a_bad_setpoint_is_dropped_or_limited_and_said_so_now_and_then(setpoint, said, rest):
    got = Governed(lambda _: setpoint, 16, rate=5)
    assert_allclose(got.position[-1], rest, atol=0.05)
    assert [said in message for message in got.messages] == [True] * 4


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda _: (1, 2, 3), "expected a hil.LiveSetpoint"),
        (lambda _: LiveSetpoint((1, 2)), "cannot reshape"),
        (lambda _: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_source_that_fails_is_named(ask, said):
    with pytest.raises(SourceError, match=said):
        Governed(ask, 1)
