"""The observers and the prediction, against a vehicle stepped here."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gacore as ga
from gacore import Bivector, Observers, Reference, State, Vector
from tests.support.vehicles import EACH, TILTQUAD

STEP, WEIGHT = 0.004, 1.5 * ga.STANDARD_GRAVITY
TUNING = ga.Tuning(
    ga.make_gains(16.0, 7.0, (200.0, 200.0, 6.0), (24.0, 24.0, 4.0)),
    ga.Envelope(4.0, 24.0),
    ga.FROM_MEASUREMENT,
    0.02,
)
OBSERVERS = Observers(5.0, 5.0, predict=True)


def fly(
    seconds,
    push=ga.ZERO_VECTOR,
    torque=ga.ZERO_BIVECTOR,
    delay=0,
    target=ga.ZERO_VECTOR,
    observers=OBSERVERS,
    report=lambda state: state,
):
    loop = ga.ControlLoop(TILTQUAD, ga.CompiledController(ga.Law.GA, TILTQUAD, TUNING), observers)
    states, thrusts, steps = [State()], EACH * (WEIGHT / 4), []
    loop.take_over(0.0, states[0], WEIGHT)
    for index in range(round(seconds / STEP)):
        steps.append(
            loop.step(
                index * STEP,
                report(states[-1]),
                (index + delay) * STEP,
                lambda _: Reference(ga.Motion(target)),
            )
        )
        ordered = steps[index - delay].order.thrusts if index >= delay else thrusts
        gap, lags = ordered - thrusts, STEP / TILTQUAD.rotors.lag
        thrusts, mean = ordered - gap * math.exp(-lags), ordered + gap * (math.expm1(-lags) / lags)
        wrench, outside = (
            ga.rotor_wrench(TILTQUAD.rotors, mean, 0.0),
            push * 1.5 + ga.drag_force(0.03, states[-1].velocity),
        )
        states.append(
            ga.step_body(
                TILTQUAD.body, states[-1], ga.E3 * -wrench.thrust, outside, wrench.torque + torque, STEP
            )
        )
    return states, steps


def test_a_steady_force_and_torque_are_found_and_cancelled():
    push, torque = Vector(1.0, -2.0, 0.5), Bivector(0.1, -0.05, 0.01)
    states, steps = fly(8.0, push, torque)
    assert_allclose(
        [*steps[-1].observation.push.value, *steps[-1].observation.torque], [*push, *torque], atol=1e-3
    )
    assert ga.norm(states[-1].position) < 1e-3


def test_saturation_is_not_mistaken_for_a_disturbance():
    _, steps = fly(3.0, target=Vector(8.0, 0.0, -30.0))
    assert max(max(step.order.thrusts) for step in steps) == pytest.approx(9.0)
    assert (
        max(ga.norm(step.observation.push.value) + ga.norm(step.observation.torque) for step in steps) < 0.05
    )


def test_the_ground_is_not_mistaken_for_one_either():
    loop = ga.ControlLoop(TILTQUAD, lambda *_: ga.Command(2.0, np.array([0.1, 0.0, 0.0])), OBSERVERS)
    for index in range(500):
        observation = loop.step(
            index * STEP, State(), index * STEP, lambda _: Reference(), airborne=False
        ).observation
    assert (observation.push.value, observation.torque) == (ga.ZERO_VECTOR, ga.ZERO_BIVECTOR)


def test_the_prediction_is_the_state_that_the_command_meets():
    states, steps = fly(2.0, delay=15, target=Vector(0.5, -0.5, 0.2))
    predicted, met = (
        [np.concatenate(state) for state in part]
        for part in ([s.observation.state for s in steps[:400]], states[15:415])
    )
    assert_allclose(predicted, met, atol=0.02)
    assert np.abs(np.subtract(met, [np.concatenate(state) for state in states[:400]])).max() > 0.3


def test_an_estimate_whose_velocity_is_off_leaves_no_offset():
    def biased(state):
        return state._replace(velocity=state.velocity + ga.E1 * 0.3)

    offsets = [
        fly(12.0, observers=OBSERVERS._replace(drift_bandwidth=bandwidth), report=biased)[0][-1].position.x
        for bandwidth in (0.0, 0.7)
    ]
    assert offsets[0] < -0.1
    assert abs(offsets[1]) < 0.003
