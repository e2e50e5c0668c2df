"""What PX4's allocator is told of canted and hinged vehicles, and the six numbers that then give a wrench."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gacore as ga
from gacore.jit import Slots
from hil.parameters.derivation import for_vehicle
from hil.parameters.real_vehicle import for_real_vehicle
from hil.parameters.servo_curves import HingeCurves, OutputScale
from hil.px4.allocator import allocator_mix, motor_effects, uncertain_axes
from hil.px4.firmware import setpoint_for
from hil.px4.servo_mix import ServoInputs, ServoMix
from hil.scenario import load_vehicle
from hil.standin.defaults import STOCK
from hil.standin.rate_loop import rate_loop_for, steady_at, step_rate_loop
from tests.support.bench import scenario
from tests.support.vehicles import (
    CANTED,
    HINGED,
    hinge_angles,
    ordinary_vehicle,
    thrusts_at,
    thrusts_with_side_force,
    true_effects,
)

MIRRORED = [{"actuator": 1, "angles_deg": [-60, 0, 60], "values": [0.9, 0.1, -0.8]}]


def through_px4(vehicle, parameters, thrusts, tilts):
    """The rotors' thrusts and the hinges' angles that come of the setpoint for these."""
    loop, servos = rate_loop_for(parameters), ServoMix(parameters, len(vehicle.servos()))
    geometry, curves = vehicle.airframe_model().geometry, HingeCurves(vehicle, OutputScale.CENTRED)
    inputs = servos.inputs(curves.outputs(hinge_angles(vehicle, tilts).tolist()))
    still = ga.ZERO_BIVECTOR
    setpoint = setpoint_for(
        loop.firmware, geometry, ga.Order(thrusts, still, still, *tilts), still, inputs.yaw
    )
    sideways = tuple(np.add(setpoint.sideways, inputs[:2]))
    memory, throttles = step_rate_loop(
        loop, steady_at(still), still, setpoint.rate, setpoint.thrust, 0.004, sideways, Slots(thrusts)
    )
    return thrusts_at(geometry, throttles), curves.angles(servos.outputs(ServoInputs(*sideways, memory.yaw)))


@pytest.mark.parametrize("thrust_model", [0.0, 0.7])
@pytest.mark.parametrize("name", [*HINGED, *CANTED])
def test_six_numbers_give_the_wrench(name, thrust_model):
    vehicle = load_vehicle(name)
    parameters = STOCK | for_vehicle(vehicle) | {"THR_MDL_FAC": thrust_model, "MC_YAW_TQ_CUTOFF": 0.0}
    geometry, weight, tilts = (
        vehicle.airframe_model().geometry,
        9.8 * vehicle.mass,
        ga.Tilts(0.3, -0.15, 0.05),
    )
    wrench = ga.Wrench(weight, ga.Bivector(0.003, -0.002, 0.001) * weight)
    wanted = thrusts_with_side_force(geometry, wrench, tilts, ga.Vector(0.1, -0.05, 0.0) * weight).thrusts
    thrusts, angles = through_px4(vehicle, parameters, wanted, tilts)
    assert_allclose(
        true_effects(vehicle, angles) @ np.array(thrusts) / weight,
        true_effects(vehicle, hinge_angles(vehicle, tilts)) @ np.array(wanted) / weight,
        atol=3e-3,
    )


def test_a_mirrored_and_crooked_servo_turns_its_hinge_the_right_way():
    vehicle = scenario(vehicle="two-tilts", vehicle__hinges__1__outputs=MIRRORED).vehicle
    parameters = STOCK | for_vehicle(vehicle) | {"MC_YAW_TQ_CUTOFF": 0.0}
    _, angles = through_px4(vehicle, parameters, ga.per_rotor([3.0, 3.0, 2.0]), ga.Tilts(0.3, 0.0, 0.1))
    assert_allclose(angles, [0.2, 0.4], atol=1e-6)


@pytest.mark.parametrize("name", HINGED)
def test_px4s_own_yaw_turns_the_vehicle_right_and_no_input_leaves_the_hinges_level(name):
    vehicle = load_vehicle(name)
    servos, curves = ServoMix(for_vehicle(vehicle)), HingeCurves(vehicle, OutputScale.CENTRED)
    level, yawing = (curves.angles(servos.outputs(ServoInputs(yaw=yaw))) for yaw in (0.0, 0.1))
    assert not any(level)
    assert allocator_mix(for_vehicle(vehicle))[:, 2].max() == pytest.approx(1.0)  # or its integrator stops
    assert (true_effects(vehicle, yawing) - true_effects(vehicle, level)).sum(axis=1)[5] > 0.01


@pytest.mark.parametrize("thrust_model", [0.0, 0.7])
def test_a_push_that_hands_the_yaw_to_the_hinges_brings_gains_that_a_servo_can_bear(thrust_model):
    vehicle, board = load_vehicle("arm-tilts"), STOCK | {"THR_MDL_FAC": thrust_model}
    pushed = board | for_real_vehicle(vehicle, board)
    angles = HingeCurves(vehicle, OutputScale.CENTRED).angles(ServoMix(pushed).outputs(ServoInputs(yaw=0.01)))
    authority = true_effects(vehicle, angles)[5].mean() * vehicle.mass * 9.8 / vehicle.inertia[2] / 0.01
    assert 5.0 < authority * pushed["MC_YAWRATE_P"] < 8.0  # rad/s; the stock gain would give 12 to 40
    assert (pushed["THR_MDL_FAC"], pushed["MC_ROLLRATE_P"]) == (thrust_model, STOCK["MC_ROLLRATE_P"])
    assert "MC_YAWRATE_P" not in for_real_vehicle(vehicle, pushed)  # the user's tuning then stays


def test_a_scale_that_rounding_would_decide_is_seen_and_avoided():
    vehicle = load_vehicle("canted-hex")
    symmetric = {
        f"CA_ROTOR{rotor}_A{axis}": part
        for rotor, direction in enumerate(vehicle.rotors.axes)
        for axis, part in zip("XYZ", direction, strict=True)
    }
    assert uncertain_axes(for_vehicle(vehicle) | symmetric) == ["right thrust"]
    assert not any(uncertain_axes(for_vehicle(load_vehicle(name))) for name in (*HINGED, *CANTED, "tiltquad"))


@pytest.mark.parametrize("seed", range(20))
def test_px4s_single_precision_leaves_no_torque_unallocated(seed):
    """Courrieu's inverse, as PX4 has it. A torque of a thousandth stops PX4's integrators."""
    effects = motor_effects(for_vehicle(ordinary_vehicle(seed)))[:4]
    single = effects.astype(np.float32)
    root = np.linalg.cholesky(single @ single.T)
    inner = np.linalg.inv(root.T @ root)
    mix = single.T @ (root @ inner @ inner @ root.T)
    torques_of_thrust = effects[:3] @ mix[:, 3] * np.abs(mix[:, :3]).max(axis=0) / mix[:, 3].mean()
    assert np.linalg.norm(torques_of_thrust) < 3e-4
