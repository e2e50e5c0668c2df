"""The products against kingdon, and rotations against scipy."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kingdon import Algebra
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gacore as ga
from gacore import Bivector, Odd, Rotor, Vector
from gacore.jit import Kernel
from tests.support.vehicles import as_scipy, numbers, rotors, triples

G3 = Algebra(3)
BLADES = {
    Vector: ("e1", "e2", "e3"),
    Bivector: ("e23", "e31", "e12"),
    Rotor: ("e", "e23", "e31", "e12"),
    Odd: ("e1", "e2", "e3", "e123"),
}


def oracle(element):
    if isinstance(element, float):
        return element * G3.blades["e"]
    return sum(part * G3.blades[blade] for part, blade in zip(element, BLADES[type(element)], strict=True))


def assert_same(ours, theirs):
    assert_allclose([*(oracle(ours) - theirs).values(), 0.0], 0.0, atol=1e-12)


def random_elements(*kinds):
    random = np.random.default_rng(1)
    for _ in range(10):
        yield [kind(*random.normal(size=len(BLADES[kind])).tolist()) for kind in kinds]


@pytest.mark.parametrize(("left", "right"), list(itertools.product(BLADES, repeat=2)))
def test_geometric_product(left, right):
    for a, b in random_elements(left, right):
        assert_same(a * b, oracle(a) * oracle(b))


@pytest.mark.parametrize(("left", "right"), list(itertools.product([Vector, Bivector], repeat=2)))
def test_inner_and_outer_products(left, right):
    for a, b in random_elements(left, right):
        assert_same(a | b, oracle(a) | oracle(b))
        if Vector in (left, right):
            assert_same(a ^ b, oracle(a) ^ oracle(b))


@pytest.mark.parametrize("kind", BLADES)
def test_reverse_and_linear_operators(kind):
    for a, b in random_elements(kind, kind):
        assert_same(~a, ~oracle(a))
        assert_same(np.float64(2.0) * a - b / 4 + -a * 3, -oracle(a) - 0.25 * oracle(b))


def test_commutator_dual_and_exponential():
    for a, b, v in random_elements(Bivector, Bivector, Vector):
        assert_same(ga.commutator(a, b), oracle(a).cp(oracle(b)))
        assert_same(ga.dual(v), G3.blades["e123"] * oracle(v))
        assert_same(ga.exp(a), oracle(a).exp())


@pytest.mark.parametrize("kind", [Vector, Bivector])
def test_projection(kind):
    for vector, blade in random_elements(Vector, kind):
        expected = (oracle(vector) | oracle(blade)) * oracle(blade).inv()
        assert_same(ga.project(vector, blade), expected)
        assert_same(ga.reject(vector, blade), oracle(vector) - expected)


def test_mixing_grades_in_a_sum_is_refused():
    with pytest.raises(TypeError, match="Vector and Bivector"):
        ga.E1 + ga.E12


@given(rotors, triples(Vector))
def test_rotating_agrees_with_scipy(rotor, vector):
    assert_allclose(rotor.rotate(vector), as_scipy(rotor).apply(vector), atol=1e-12)
    assert_allclose(rotor.rotate(ga.dual(vector)), as_scipy(rotor).apply(vector), atol=1e-12)
    assert_same(rotor.rotate(vector), oracle(rotor) * oracle(vector) * ~oracle(rotor))


@given(rotors)
def test_matrix_and_logarithm(rotor):
    assert_allclose(ga.to_matrix(rotor), as_scipy(rotor).as_matrix(), atol=1e-12)
    assert abs(ga.dot(ga.from_matrix(as_scipy(rotor).as_matrix()), rotor)) == pytest.approx(1.0)
    assert_allclose(ga.exp(ga.log(rotor)), rotor, atol=1e-12)
    if abs(rotor.scalar) > 1e-6:
        assert_allclose(ga.angle_of(rotor), as_scipy(rotor).as_rotvec(), atol=1e-12)
        assert ga.angle_of(-rotor) == ga.angle_of(rotor)


@given(numbers(3.1), numbers(1.5), numbers(3.1))
def test_euler_angles_are_aerospace_angles(roll, pitch, yaw):
    rotor = ga.from_euler(roll, pitch, yaw)
    assert (as_scipy(rotor).inv() * Rotation.from_euler("ZYX", [yaw, pitch, roll])).magnitude() < 1e-12
    assert_allclose(ga.to_euler(rotor), (roll, pitch, yaw), atol=1e-9)
    assert_allclose(ga.to_euler(-rotor), (roll, pitch, yaw), atol=1e-9)


@given(numbers(3.1), st.sampled_from([-math.pi / 2, math.pi / 2]), numbers(3.1))
def test_euler_angles_stay_consistent_in_gimbal_lock(roll, pitch, yaw):
    rotor = ga.from_euler(roll, pitch, yaw)
    assert abs(ga.dot(ga.from_euler(*ga.to_euler(rotor)), rotor)) == pytest.approx(1.0)


def test_the_exponential_is_exact_on_both_sides_of_its_series():
    for size in np.geomspace(1e-9, 1.0, 400):
        assert_allclose(ga.exp(ga.E31 * size), (math.cos(size), 0.0, math.sin(size), 0.0), rtol=5e-16)


def test_logarithm_keeps_tiny_angles():
    assert ga.angle_of(ga.rotation(ga.E23 * 1e-8)).e23 == pytest.approx(1e-8, rel=1e-12)
    assert ga.angle_of(ga.IDENTITY) == (0.0, 0.0, 0.0)


@given(rotors, rotors)
def test_rotor_between_takes_the_shortest_way(first, second):
    start, end = first.rotate(ga.E1) * 3.0, second.rotate(ga.E2) * 0.5
    rotor = ga.rotor_between(start, end)
    assert_allclose(rotor.rotate(start) / 3.0, end * 2.0, atol=1e-7)
    assert as_scipy(rotor).magnitude() == pytest.approx(
        math.acos(np.clip((start | end) / 1.5, -1, 1)), abs=1e-6
    )


@given(rotors)
def test_rotor_between_opposite_vectors(rotor):
    start = rotor.rotate(ga.E2)
    assert_allclose(ga.rotor_between(start, -start).rotate(start), -start, atol=1e-12)


def every_operation(rotor, vector, plane):
    odd = rotor * vector + plane * vector - (vector ^ plane)
    return (
        odd * odd * 2 + ga.exp(plane) * ~rotor,
        ga.project(rotor.rotate(vector), plane) + (plane | vector),
        ga.log(ga.rotor_between(vector, ga.E3)) / 3.0,
        ga.to_euler(ga.from_matrix(ga.to_matrix(rotor))),
    )


def test_compiled_and_plain_python_agree():
    arguments = ga.from_euler(0.3, -1.0, 2.0), Vector(1.0, -2.0, 0.5), Bivector(0.2, 0.7, -0.4)
    compiled = Kernel(every_operation).bind(*arguments)
    for ours, plain in zip(compiled(*arguments), every_operation(*arguments), strict=True):
        assert type(ours) is type(plain)
        assert_allclose(ours, plain, atol=1e-13)
