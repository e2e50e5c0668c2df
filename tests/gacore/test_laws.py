"""The control laws on an ideal vehicle, in motions that leave every plane."""

import math

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import gacore
import gacore as ga
from gacore import Bivector, Jet, Law, Observation, Reference, State, Vector
from hil import load_scenario
from tests.support.vehicles import LOPSIDED, as_scipy, numbers, random_rotor, rotors, triples

ENVELOPE = ga.Envelope(thrust_ceiling=40.0, position_error=3.0)
TUNING = ga.Tuning(ga.make_gains(9.0, 6.0, (225.0, 225.0, 100.0), (30.0, 30.0, 20.0)), ENVELOPE)
WEIGHT = LOPSIDED.body.mass * LOPSIDED.body.gravity
AIRFRAME = LOPSIDED._replace(rotors=LOPSIDED.rotors._replace(lag=0.0))
TILT = ga.Sine(0.3, 0.5, 1.3)
COURSE = ga.Course(ga.rose(4.0, 0.6, 0.5, None), ga.Sine(0.0, 0.9, 1.1), TILT, ga.Steady(), 10.0)


@pytest.fixture(scope="module", params=list(Law), ids=lambda law: law.name)
def controller(request):
    return ga.CompiledController(request.param, AIRFRAME, TUNING)


def fly(controller, state, reference_at, duration, step=0.002):
    for time in np.arange(0.0, duration, step):
        command = controller(Observation(time, state, TILT(time)), reference_at(time))
        force = ga.thrust_axis(TILT(time + step / 2).value) * -command.thrust
        yield time, state, command
        state = ga.step_body(AIRFRAME.body, state, force, ga.ZERO_VECTOR, command.torque, step)


@pytest.mark.parametrize("seed", range(3))
def test_it_locks_on_to_a_rose_from_a_tumble_while_tilt_and_heading_swing(controller, seed):
    random = np.random.default_rng(seed)
    start = State(
        Vector(*random.normal(size=3)), ga.ZERO_VECTOR, random_rotor(random), Bivector(*random.normal(size=3))
    )
    *_, (time, state, command) = fly(controller, start, COURSE, 7.0)
    assert ga.norm(state.position - COURSE(time).motion.position) < 0.002
    assert ga.norm(ga.angle_of(~command.desired.attitude * state.attitude)) < 0.001


@pytest.mark.parametrize("law", [Law.PAPER, Law.SE3])
def test_the_desired_rate_and_acceleration_are_those_of_the_desired_attitude_in_a_transient(law):
    step = 2e-5
    start = State(
        Vector(0.3, -0.2, 0.1), Vector(0.5, 2.0, 0.0), ga.from_euler(0.5, -0.4, 1.0), Bivector(1.0, -2.0, 0.5)
    )
    flight = fly(ga.CompiledController(law, AIRFRAME, TUNING), start, COURSE, 2.5 * step, step)
    before, now, after = (command.desired for _, _, command in flight)
    turned = (as_scipy(before.attitude).inv() * as_scipy(after.attitude)).as_rotvec()
    assert_allclose(turned / (2 * step), now.rate, rtol=2e-3, atol=2e-3)
    assert_allclose((after.rate - before.rate) / (2 * step), now.acceleration, rtol=2e-3, atol=5e-2)


def test_with_no_error_it_asks_for_the_weight_and_no_torque(controller):
    command = controller(Observation(), Reference())
    assert_allclose([command.thrust, *command.torque], [WEIGHT, 0.0, 0.0, 0.0], atol=1e-12)


def test_a_hover_with_the_rotors_forward_is_nose_up(controller):
    command = controller(Observation(tilt=Jet(math.pi / 4, 0.0, 0.0)), Reference())
    assert_allclose(ga.to_euler(command.desired.attitude), (0.0, math.pi / 4, 0.0), atol=1e-12)
    assert command.torque.e31 > 0.0


def assert_bounded(command):
    assert 0.0 <= command.thrust <= AIRFRAME.body.mass * 40.0 + 1e-9
    assert ga.norm(command.torque) < 150.0


@pytest.mark.parametrize(
    "state",
    [
        State(attitude=ga.Rotor(0.0, 1.0, 0.0, 0.0)),
        State(attitude=ga.Rotor(0.0, 0.0, 0.0, 1.0)),
        State(attitude=-ga.IDENTITY),
        State(Vector(0.0, 0.0, -ga.STANDARD_GRAVITY / 9.0)),
        State(Vector(0.1, 0.0, -1.0)),
        State(Vector(0.0, 0.0, -1000.0)),
    ],
    ids=["upside down", "facing back", "negative rotor", "zero thrust", "above and aside", "far above"],
)
def test_the_singular_states_get_bounded_commands(controller, state):
    assert_bounded(controller(Observation(state=state), Reference()))


@given(triples(Vector, 1e3), triples(Vector, 50.0), rotors, triples(Bivector), rotors, numbers(1.0))
def test_any_state_gets_the_same_bounded_command_for_either_sign_of_its_rotor(
    controller, position, velocity, attitude, rate, preferred, tilt
):
    reference = Reference(preferred=ga.Turning(preferred))
    first, second = (
        controller(Observation(0.0, State(position, velocity, rotor, rate), Jet(tilt, 0.0, 0.0)), reference)
        for rotor in (attitude, -attitude)
    )
    assert_bounded(first)
    assert_bounded(second)
    if abs((~first.desired.attitude * attitude).scalar) > 1e-6:  # at 180 degrees either way is right
        assert_allclose([first.thrust, *first.torque], [second.thrust, *second.torque], atol=1e-9)


def test_it_comes_down_from_far_above_without_turning_over(controller):
    flight = list(fly(controller, State(Vector(0.1, 0.0, -20.0)), lambda _: Reference(), 9.0, 0.004))
    assert min(state.attitude.rotate(ga.thrust_axis(TILT(time).value)).z for time, state, _ in flight) > 0.5
    assert ga.norm(flight[-1][1].position) < 0.01


def test_arrays_and_whole_numbers_are_accepted_and_wrong_shapes_named(controller):
    loose = controller(Observation(0, State(np.array([1, 0, 0]), [0, 0, 0])), Reference())
    assert loose == controller(Observation(state=State(ga.E1)), Reference())
    with pytest.raises(TypeError, match="reference must be a Reference"):
        controller(Observation(), ga.Motion())


def test_a_coordination_that_ends_a_rounding_error_below_zero_counts_as_zero():
    flown = load_scenario("pose", [("vehicle", "omni-octo")])
    law = flown.controller.build(flown.vehicle.airframe())
    seen = gacore.Observation(state=gacore.State(gacore.Vector(0.01, 0.02, 0.0)))
    assert law(seen, gacore.Reference(coordination=-1e-16)) == law(seen, gacore.Reference())
