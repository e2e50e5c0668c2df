"""The allocation that gives each hinge its own angle."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import gacore as ga
from gacore.free_airframe import FOLLOW_LOAD, freedom_obstacle, hovering_stance, with_free_hinges
from gacore.geometry import Load
from gacore.jit import Slots, packed
from gacore.sector_allocation import NO_EFFECT, NO_PUSH, NO_SECTOR, Effect, Slack, allocate
from tests.support.bench import scenario
from tests.support.vehicles import SIX_ARMS, SIX_ARMS_180


def force_and_torque(vehicle, stance):
    """From the vehicle's file alone, with SciPy's rotations."""
    force, torque = np.zeros(3), np.zeros(3)
    rotors = vehicle.rotors
    for place, reaction, hinge, thrust, angle in zip(
        rotors.positions, rotors.reaction, vehicle.hinges, stance.thrusts, stance.angles, strict=True
    ):
        push = Rotation.from_rotvec(angle * np.divide(hinge.axis, np.linalg.norm(hinge.axis))).apply(
            [0, 0, -thrust]
        )
        force, torque = force + push, torque + np.cross(place, push) - reaction * push
    return force, torque


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_finds_the_minimum_that_scipy_finds(seed):
    random = np.random.default_rng(seed)
    count, slack = int(random.integers(3, 9)), Slack(0.05, 0.01)
    ahead, aside, wished = (
        random.normal(size=(count, 6)),
        random.normal(size=(count, 6)),
        random.normal(size=(count, 2)),
    )
    halves, most = random.uniform(0.0, 1.5, count), random.uniform(0.5, 3.0, count)
    wanted = random.normal(size=6) * random.choice([1.0, 8.0])

    def cost(numbers):
        thrusts, angles = np.split(numbers, 2)
        parts = thrusts * [np.cos(angles), np.sin(angles)]
        lacking = wanted - parts[0] @ ahead - parts[1] @ aside
        return np.sum((parts.T - wished) ** 2) + np.sum(lacking**2 / np.repeat(slack, 3))

    sectors = Slots(
        NO_SECTOR._replace(
            ahead=Effect(*ahead[index].tolist()),
            aside=Effect(*aside[index].tolist()),
            wished_ahead=wished[index, 0],
            wished_aside=wished[index, 1],
            half_width=halves[index],
            knee=math.inf,
            most=most[index],
        )
        for index in range(count)
    )
    pushes = Slots([NO_PUSH] * count)
    allocate(sectors, Effect(*wanted.tolist()), slack, NO_EFFECT, pushes)
    ours = np.array([[push.thrust for push in pushes], [push.angle for push in pushes]]).ravel()
    least, highest = np.r_[np.zeros(count), -halves], np.r_[most, halves]
    assert np.all((least <= ours) & (ours <= highest))
    starts = random.uniform(least, highest, (4, 2 * count))
    theirs = min(minimize(cost, start, bounds=np.c_[least, highest]).fun for start in starts)
    assert cost(ours) == pytest.approx(theirs, rel=5e-3)  # far out of reach it stops at its most steps


@pytest.mark.parametrize(
    ("vehicle", "cause"),
    [("tiltquad", "more than one rotor"), ("tricopter", "every way"), ("canted-hex", "every way")],
)
def test_hinges_that_cannot_be_free_are_told_why(vehicle, cause):
    assert cause in freedom_obstacle(scenario(vehicle=vehicle).vehicle.airframe_model().geometry)


@pytest.mark.slow
@pytest.mark.parametrize(("path", "widest"), [(SIX_ARMS, 65.0), (SIX_ARMS_180, 150.0)])
def test_a_hover_in_any_attitude_within_the_reach_carries_the_weight_without_a_torque(path, widest):
    vehicle = scenario(vehicle=path).vehicle
    airframe = with_free_hinges(vehicle.airframe_model())
    assert airframe.geometry.side_reach > math.radians(widest)
    random = np.random.default_rng(1)
    for lean, way in random.uniform((0.0, 0.0), (math.radians(widest), math.tau), (15, 2)):
        down = np.array([np.sin(lean) * np.cos(way), np.sin(lean) * np.sin(way), np.cos(lean)])
        stance = hovering_stance(airframe, ga.Vector(*down.tolist()))
        force, torque = force_and_torque(vehicle, stance)
        assert force == pytest.approx(-airframe.weight * down, abs=0.03 * airframe.weight)
        assert torque == pytest.approx(np.zeros(3), abs=0.03)


@pytest.mark.slow
def test_in_a_whole_turn_hinges_keep_to_their_travel_and_speed_and_unwind_without_thrust():
    vehicle = scenario(vehicle=SIX_ARMS_180).vehicle
    airframe = with_free_hinges(vehicle.airframe_model())
    step, rate, upright = 0.01, 0.12, ga.E3 * -airframe.weight
    stance, turning = hovering_stance(airframe, ga.E3), ga.Bivector(rate, 0.0, 0.0)
    arguments = packed(airframe), stance, Load(upright, ga.ZERO_BIVECTOR), turning, step
    follow = FOLLOW_LOAD.bind(*arguments)
    angles, thrusts, lacking = [], [], []
    for time in np.arange(0.0, math.tau / rate, step).tolist():
        force = (~ga.rotation(turning * time)).rotate(upright)
        stance = follow(arguments[0], stance, Load(force, ga.ZERO_BIVECTOR), turning, step)
        angles.append(stance.angles)
        thrusts.append(stance.thrusts)
        lacking.append(np.linalg.norm(force_and_torque(vehicle, stance)[0] - list(force)))
    speeds = np.abs(np.diff(angles, axis=0)) / step
    assert np.abs(angles).max() < math.pi
    assert speeds.max() <= vehicle.hinges[0].max_rate + 1e-9
    unwinding = np.isclose(speeds, 0.7 * vehicle.hinges[0].max_rate)
    assert unwinding.any(axis=0).sum() >= 4  # the other two are square to the roll's axis
    assert np.array(thrusts)[1:][unwinding].max() < 0.5
    assert max(lacking) < 0.1 * airframe.weight
    assert angles[-1] == pytest.approx(angles[0], abs=0.1)
