"""A linear policy that is a PID law, so that tests need no training."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from gacore import Bivector
from gacore.geometry import rotor_load, turn_by
from gacore.jit import Slots, from_row
from gacore.tilts import UPRIGHT
from hil.policy.motor_signals import (
    SHARED_SIZE,
    action_size,
    command_actuators,
    first_motor_memory,
    observation_size,
    take_action,
)
from hil.policy.signals import OBSERVATION_SIZE, PolicyObservation

GRAVITY = 9.81


def pid(numbers):
    """It turns the thrust toward the specific force that it wants, and leaves the rotors upright."""
    seen = from_row(numbers, PolicyObservation())
    wanted = seen.position_error * 5.0 + seen.velocity_error * 4.0 + seen.error_integral * 4.0
    force = (wanted + seen.wanted_acceleration + seen.velocity * 0.2) / GRAVITY - seen.down
    lead = seen.wanted_jerk / GRAVITY
    rate = Bivector(7.0 * force.y + lead.y, -7.0 * force.x - lead.x, 2.0 * seen.attitude_error.e12)
    thrust = -force.z - 1.0
    return np.array([thrust, rate.e23 / 6.0, rate.e31 / 6.0, rate.e12 / 3.0, 0.0])


BIAS = pid([0.0] * OBSERVATION_SIZE)
WEIGHTS = np.array([pid(unit) - BIAS for unit in np.eye(OBSERVATION_SIZE).tolist()])


def act(observations):
    return (np.einsum("...i,ij->...j", observations, WEIGHTS) + BIAS).astype(np.float32)


def save_policy(path, weights=WEIGHTS, bias=BIAS, metadata=None):
    inputs, outputs = weights.shape
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["observation", "weights", "bias"], ["action"])],
        "policy",
        [helper.make_tensor_value_info("observation", onnx.TensorProto.FLOAT, ["batch", inputs])],
        [helper.make_tensor_value_info("action", onnx.TensorProto.FLOAT, ["batch", outputs])],
        [
            numpy_helper.from_array(np.float32(value), name)
            for name, value in (("weights", weights), ("bias", bias))
        ],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return path


def on_the_motors(vehicle, gain=1.0):
    """The weights and the bias of that law with a rate loop and an allocation of its own."""
    airframe = vehicle.airframe_model()
    geometry, body = airframe.geometry, airframe.body
    rotors, size = len(geometry.rotors), action_size(geometry)

    def wrench(action):
        memory = first_motor_memory(airframe, UPRIGHT)
        take_action(memory, action[:rotors], action[rotors:])
        thrusts, angles = Slots(memory.motor_actions), Slots(memory.hinge_actions)
        command_actuators(geometry, memory, thrusts, angles)
        force, torque = rotor_load(geometry, thrusts, Slots(map(turn_by, angles)))
        return np.array([-force.z, *torque])

    nudges = 1e-4 * np.eye(size)
    mix = np.linalg.pinv(np.array([wrench(one) - wrench(-one) for one in nudges]) / 2e-4, 1e-6)

    def law(numbers):
        numbers = [*numbers[:SHARED_SIZE], *[0.0] * 5]
        thrust, *rates, _ = pid(numbers) * (1.0, 6.0, 6.0, 3.0, 0.0)
        lacking = np.subtract(rates, list(from_row(numbers, PolicyObservation()).rate))
        torque = gain * np.array([18.0, 18.0, 5.0]) * body.inertia[:3] * lacking
        return np.array([thrust * airframe.weight, *torque]) @ mix

    bias = law([0.0] * SHARED_SIZE)
    return np.array([law(unit) - bias for unit in np.eye(observation_size(size)).tolist()]), bias
