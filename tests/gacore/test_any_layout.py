"""Four to eight rotors, of which some tilt, against plain linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import gacore as ga
from gacore.hinge_allocation import tilts_for
from hil.scenario import load_vehicle
from tests.support.vehicles import random_vehicle


def effect(rotors, tilt):
    """Rows of force and torque, for a newton from each rotor."""
    angles = tilt * np.array(rotors.tilting or [1.0] * len(rotors.positions))
    forces = np.column_stack([np.sin(angles), 0 * angles, -np.cos(angles)])
    torques = np.cross(np.array(rotors.positions), forces) - forces * np.array(rotors.reaction)[:, None]
    return np.hstack([forces, torques]).T


@pytest.mark.parametrize("seed", range(25))
def test_the_thrusts_give_the_wrench_and_px4s_allocator_can_reach_them(seed):
    rotors, random = random_vehicle(seed).airframe().rotors, np.random.default_rng(seed)
    tilt, torque = random.uniform(0.0, 0.5), random.normal(size=3) * 0.01 * rotors.max_thrust
    thrusts = np.array(ga.solve_thrusts(rotors, ga.Wrench(2 * rotors.max_thrust, ga.Bivector(*torque)), tilt))
    given, up = effect(rotors, tilt) @ thrusts, -np.array(ga.thrust_axis(ga.net_tilt(rotors, tilt)))
    assert_allclose([given[:3] @ up, *given[3:]], [2 * rotors.max_thrust, *torque], atol=1e-9)
    assert_allclose(null_space(effect(rotors, 0.0)[2:]).T @ thrusts, 0.0, atol=1e-9)

    balanced = effect(rotors, tilt) @ np.array(ga.solve_thrusts(rotors, ga.Wrench(1.0), tilt))
    assert_allclose(balanced, [*up, 0, 0, 0], atol=1e-12)
    airframe = random_vehicle(seed).airframe()
    airframe = airframe._replace(servo=airframe.servo._replace(max_angle=0.6))
    assert tilts_for(
        random_vehicle(seed).airframe_model(), ga.Tilts(ga.net_tilt(rotors, tilt))
    ) == pytest.approx((tilt, 0, 0), abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_saturated_allocation_stays_in_range_and_in_reach_and_keeps_the_swing_longest(seed):
    rotors = random_vehicle(seed).airframe().rotors
    arm = ga.norm(rotors.positions[0]) * rotors.max_thrust
    wanted = ga.Wrench(0.95 * len(rotors.positions) * rotors.max_thrust, ga.Bivector(0.3, 0.1, 0.2) * arm)
    allocation = ga.allocate(rotors, wanted, 0.0)
    assert 0.0 <= min(allocation.thrusts) <= max(allocation.thrusts) <= rotors.max_thrust
    assert_allclose(null_space(effect(rotors, 0.0)[2:]).T @ np.array(allocation.thrusts), 0.0, atol=1e-9)
    assert_allclose(allocation.achieved.torque[:2], wanted.torque[:2])
    assert (allocation.swing_kept, allocation.twist_kept < 1.0) == (1.0, True)


@pytest.mark.parametrize("tilt", [0.0, 0.4, 1.0])
def test_a_front_pair_tilts_the_thrust_by_half_the_tangent(tilt):
    rotors = load_vehicle("front-pair").airframe().rotors
    slope = 2.0 / (1.0 + 3.0 * np.cos(tilt) ** 2)
    curvature = 6.0 * np.sin(2.0 * tilt) / (1.0 + 3.0 * np.cos(tilt) ** 2) ** 2
    expected = [np.arctan(np.tan(tilt) / 2.0), slope * 2.0, curvature * 4.0 + slope * 3.0]
    assert_allclose(ga.net_tilt_jet(rotors, ga.Jet(tilt, 2.0, 3.0)), expected, atol=1e-5)


def test_numbers_for_more_rotors_add_and_scale():
    six = ga.per_rotor(range(6))
    assert tuple(-(2 * six - six / 2) + six) == (0.0, -0.5, -1.0, -1.5, -2.0, -2.5)
    assert type(ga.per_rotor(range(4))) is ga.PerRotor
    with pytest.raises(ValueError, match="3 to 8 rotors"):
        ga.per_rotor(range(2))
