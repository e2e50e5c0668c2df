"""Canted, reversible and hinged rotors, against scipy's rotations and constrained solvers."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize
from scipy.spatial.transform import Rotation

import gacore as ga
from gacore.hinge_allocation import tilts_for, trim, twist_tilt_for, within_travel
from gacore.net_thrust import net_axis, net_tilts
from gacore.side_force import within_cone
from hil.scenario import load_vehicle
from tests.support.vehicles import CANTED, HINGED, hinge_angles, thrusts_with_side_force, true_effects


@pytest.mark.parametrize("name", [*HINGED, *CANTED])
@pytest.mark.parametrize("seed", range(3))
def test_rotors_and_hinges_together_give_the_wrench(name, seed):
    vehicle, random = load_vehicle(name), np.random.default_rng(seed)
    airframe = vehicle.airframe_model()
    geometry, weight = airframe.geometry, vehicle.mass * 9.8
    wanted = ga.Wrench(weight, ga.Bivector(*random.normal(size=3) * 0.003 * weight))
    side = ga.Vector(*random.uniform(-0.15, 0.15, 2) * weight, 0.0) * (name in CANTED)
    tilts = within_travel(airframe, ga.Tilts(*random.uniform(-0.25, 0.25, 2)))
    for _ in range(12):  # as the servos catch up
        allocation = thrusts_with_side_force(geometry, wanted, tilts, side)
        given = true_effects(vehicle, hinge_angles(vehicle, tilts)) @ np.array(allocation.thrusts)
        axis = np.array(net_axis(geometry, tilts))
        # Meanwhile the rotors cover: all is right but the torque about the thrust axis.
        assert_allclose(np.cross(given[3:] - np.array(wanted.torque), axis), 0.0, atol=2e-3 * weight * 0.2)
        assert given[:3] @ axis == pytest.approx(-weight)
        tilts = tilts._replace(twist=twist_tilt_for(geometry, allocation, tilts, wanted.torque))
    assert_allclose(given[3:], wanted.torque, atol=1e-8)
    if name in CANTED:
        assert_allclose(given[:2], side[:2], atol=1e-9)


@pytest.mark.parametrize("way", np.radians([0, 30, 100, 225]))
def test_a_side_force_beyond_reach_gets_all_that_there_is_and_takes_no_torque(way):
    vehicle = load_vehicle("canted-hex")
    geometry, effects = vehicle.airframe_model().geometry, true_effects(vehicle)
    direction, torque = np.array([math.cos(way), math.sin(way), 0.0]), (0.1, -0.05, 0.08)
    matrix = np.column_stack([effects, -np.r_[direction, 0, 0, 0]])
    best = linprog(
        [0] * 6 + [-1], A_eq=matrix, b_eq=[0, 0, -17.0, *torque], bounds=[(0, 10)] * 6 + [(0, None)]
    )
    wanted, side = ga.Wrench(17.0, ga.Bivector(*torque)), ga.Vector(*direction * 50.0)
    given = effects @ np.array(thrusts_with_side_force(geometry, wanted, ga.Tilts(), side).thrusts)
    assert_allclose(given, [*direction[:2] * best.x[-1], -17.0, *torque], atol=1e-7)


@pytest.mark.parametrize("name", ["two-tilts", "canted-hex", "omni-octo"])
def test_a_swing_beyond_reach_gets_all_that_px4s_allocator_has(name):
    vehicle = load_vehicle(name)
    rotors = vehicle.airframe().rotors
    torque, reach = np.array([30.0, -20.0, 0.0]), np.array(rotors.mounts.patterns).T
    rows = slice(3, 5 if vehicle.hinges else 6)  # hinges see to the yaw
    most = np.array(vehicle.rotors.max_thrusts())
    least = -most * vehicle.rotors.reversibles()
    best = linprog(
        [0, 0, 0, 0, -1],
        A_eq=np.column_stack([true_effects(vehicle) @ reach, -np.r_[0, 0, 0, torque]])[rows],
        b_eq=np.zeros(rows.stop - rows.start),
        A_ub=np.column_stack([np.vstack([reach, -reach]), np.zeros(2 * len(reach))]),
        b_ub=np.r_[most, -least],
        bounds=(None, None),
    )
    allocation = ga.allocate(rotors, ga.Wrench(8.0, ga.Bivector(*torque)), 0.0)
    assert allocation.swing_kept == pytest.approx(best.x[-1])
    assert (least <= np.array(allocation.thrusts)).all()
    assert (np.array(allocation.thrusts) <= most).all()


@pytest.mark.parametrize("net", [(0.2, 0.1), (-0.3, 0.25), (1.0, 0.0), (0.0, -1.2)])
@pytest.mark.parametrize("name", ["two-tilts", "arm-tilts"])
def test_the_hinges_point_the_thrust_as_near_as_their_travel_allows(name, net):
    vehicle = load_vehicle(name)
    airframe = vehicle.airframe_model()
    least, most = np.radians(np.minimum(0.9 * np.array([hinge.travel_deg for hinge in vehicle.hinges]), 50)).T

    def miss(tilts):
        return math.dist(net_tilts(airframe.geometry, ga.Tilts(*tilts[:2]))[:2], net) ** 2

    def room(tilts):
        angles = hinge_angles(vehicle, (*tilts[:2], 0.0))
        return np.r_[angles - least, most - angles]

    best = minimize(miss, [0.0, 0.0], method="SLSQP", constraints={"type": "ineq", "fun": room}, tol=1e-12)
    found = tilts_for(airframe, ga.Tilts(*net))
    assert room(found).min() > -1e-12
    assert miss(found) == pytest.approx(best.fun, abs=1e-8)


def test_the_sideways_tilts_give_way_to_the_twist():
    tilts = within_travel(load_vehicle("arm-tilts").airframe_model(), ga.Tilts(0.6, 0.3, 0.2))
    assert (tilts.twist, sum(tilts), tilts.forward / tilts.right) == pytest.approx(
        (0.2, math.radians(50), 2.0)
    )


def test_a_tricopters_tail_leans_against_the_rotors_reaction():
    assert math.tan(
        trim(load_vehicle("tricopter").airframe_model().geometry, 12.0).tilts.twist
    ) == pytest.approx(-0.017 / 0.26, rel=0.02)


def test_canted_rotors_reach_what_their_designers_say():
    assert math.tan(load_vehicle("canted-hex").airframe().rotors.mounts.side_reach) == pytest.approx(
        0.35, abs=0.01
    )
    assert load_vehicle("omni-octo").airframe().rotors.mounts.side_reach > math.pi


@pytest.mark.parametrize("lean", [0.1, 0.29, 0.33, 1.5])
def test_the_cones_edge_has_exact_derivatives(lean):
    def at(time):
        demand = ga.Jet(
            ga.Vector(math.tan(lean), 0.0, 1.0), ga.Vector(0.4, 0.7, -0.2), ga.Vector(1.0, -2.0, 0.5)
        )
        moved = demand.value + demand.rate * time + demand.acceleration * (time**2 / 2.0)
        return within_cone(ga.constant(ga.E3), demand._replace(value=moved), 0.3)

    before, now, after = (np.array(at(time).value) for time in (-1e-4, 0.0, 1e-4))
    assert math.acos(now[2]) <= min(lean, 0.3) + 1e-12
    assert_allclose(at(0.0)[1:], [(after - before) / 2e-4, (after - 2.0 * now + before) / 1e-8], atol=1e-4)


def test_a_courses_attitude_is_eulers_with_exact_derivatives_and_its_legs_join_it():
    heading, roll, pitch = ga.Sine(0.3, 0.5, 1.1), ga.Sine(0.2, 2.0, 0.7), ga.Sine(0.4, 0.3, 1.9)
    course = ga.Course(ga.hover(), heading, ga.Steady(), ga.Steady(1.0), 3.0, roll=roll, pitch=pitch)

    def turn(time):
        return Rotation.from_euler("ZYX", [profile(time).value for profile in (heading, pitch, roll)])

    def rate(time):
        return (turn(time - 1e-5).inv() * turn(time + 1e-5)).as_rotvec() / 2e-5

    preferred = course(1.3).preferred
    assert_allclose(ga.to_matrix(preferred.attitude), turn(1.3).as_matrix(), atol=1e-12)
    assert_allclose(preferred[1:], [rate(1.3), (rate(1.301) - rate(1.299)) / 2e-3], atol=1e-5)
    entry, exit_ = ga.lead_in(ga.Motion(), 0.0, course), ga.lead_out(course(3.0))
    for one, other in ((entry(entry.duration), course(0.0)), (exit_(0.0), course(3.0))):
        assert_allclose(np.hstack(one.preferred), np.hstack(other.preferred), atol=1e-4)
    assert ga.to_euler(exit_(exit_.duration).preferred.attitude)[:2] == pytest.approx((0.0, 0.0))


class TestTheLaw:
    TUNING = ga.Tuning(ga.make_gains(9.0, 4.0, 100.0, 20.0), source=ga.FROM_REFERENCE)
    MOTION = ga.Motion(acceleration=ga.Vector(1.5, -1.0, 0.3), jerk=ga.Vector(0.5, 1.0, 0.0), snap=ga.E1)

    def airframe(self, name):
        airframe = load_vehicle(name).airframe()
        return airframe._replace(drag=0.0, rotors=airframe.rotors._replace(lag=0.0))

    @pytest.mark.parametrize(("name", "coordination"), [("tricopter", 1.0), ("canted-hex", 0.0)])
    def test_without_sideways_force_it_is_the_papers(self, name, coordination):
        """`ga` projects the thrust and splits the error. That changes nothing once the thrust is aimed."""
        airframe, reference = self.airframe(name), ga.Reference(self.MOTION, coordination=coordination)
        state = ga.State(
            ga.Vector(0.1, 0.0, -0.2), ga.Vector(0.0, 0.3, 0.0), rate=ga.Bivector(0.2, -0.1, 0.3)
        )
        desired = ga.paper_law(airframe, self.TUNING, ga.Observation(state=state), reference).desired
        seen = ga.Observation(state=state._replace(attitude=desired.attitude * ga.rotation(ga.E12 * 0.4)))
        ours, papers = (law(airframe, self.TUNING, seen, reference) for law in (ga.ga_law, ga.paper_law))
        assert_allclose([ours.thrust, *ours.torque], [papers.thrust, *papers.torque], atol=1e-12)
        assert_allclose(np.hstack(ours.desired), np.hstack(papers.desired), atol=1e-12)
        assert_allclose([ours.tilt, ours.right_tilt, *ours.side_force], 0.0, atol=1e-12)

    def test_it_pushes_what_it_can_and_leans_smoothly_for_the_rest(self):
        airframe = self.airframe("canted-hex")
        leans = []
        for push in np.linspace(0.0, 8.0, 41):
            reference = ga.Reference(ga.Motion(acceleration=ga.E2 * push), coordination=1.0)
            attitude = ga.ga_law(airframe, self.TUNING, ga.Observation(), reference).desired.attitude
            command = ga.ga_law(
                airframe, self.TUNING, ga.Observation(state=ga.State(attitude=attitude)), reference
            )
            force = attitude.rotate(command.side_force - ga.E3 * command.thrust) / airframe.body.mass
            assert_allclose(
                force, (0.0, push, -ga.STANDARD_GRAVITY), atol=0.01
            )  # but for the cone's rounding
            leans.append(ga.to_euler(attitude).roll)
        assert leans[:13] == pytest.approx([0.0] * 13)
        assert leans[-1] == pytest.approx(math.atan(8.0 / ga.STANDARD_GRAVITY) - math.radians(17), abs=0.01)
        assert 0.0 <= np.diff(leans).min() + 1e-12 < np.abs(np.diff(leans, 2)).max() < 0.008
