"""Turns rotor thrusts into the setpoint from which PX4's rate loop and allocator make them again.

PX4 takes no torque over MAVLink. Its rate loop gives `P (setpoint - rate) - D acceleration + FF
setpoint` plus an integral, so the setpoint is solved from the torque, and PX4's tuning stays as it is
for its failsafes. The integral is followed here, or it would add any steady torque a second time.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from gacore import ZERO_BIVECTOR, Bivector, InnerLoop, Order, Vector, per_rotor
from gacore.airframe_model import AirframeModel
from gacore.control.drive import with_slots
from gacore.geometry import Geometry
from gacore.hinge_allocation import exact_hover
from gacore.jit import Items, Kernel, jitable, packed
from gacore.limits import clamp
from gacore.motors import throttle_at, throttle_for, thrust_at, thrust_share
from gacore.net_thrust import wrench_at
from gacore.per_rotor import LEAST_ROTORS, MOST_ROTORS
from gacore.tilts import UPRIGHT
from hil.errors import AutopilotError
from hil.px4.allocator import (
    AXES,
    SIDEWAYS,
    VTOL_OBSTACLE,
    allocator_mix,
    has_legacy_mixer,
    is_reversible,
    lifting_rotors,
    starts_as_vtol,
)
from hil.px4.parameters import Value

_AXES = ("ROLL", "PITCH", "YAW")
_RATE_LOOP = (
    "THR_MDL_FAC", "MC_BAT_SCALE_EN",
    *(f"MC_{axis}RATE_{term}" for axis in _AXES for term in ("K", "P", "I", "D", "FF")),
)  # fmt: skip

NEWER_THAN_THRUST_VECTOR = ("COM_FLTMODE_BOOT", "MC_REF_W_N")
"""Parameters that PX4 gained in the days after it began to read a thrust vector beside body rates."""

_INTEGRAL_LIMIT = 0.3
_UNINTEGRATED_ERROR = math.radians(400.0)
"""rad/s. PX4 integrates nothing of a rate error this large."""
_INTEGRAL_MEMORY = 1.5
"""Seconds. Our copy forgets, since PX4 stops integrating unseen whenever any torque is left unallocated."""

_WEAKEST_MIX = 0.01
"""Of a motor's range. Rotors that move less for some mixture of the axes cannot give that."""


class Controls(NamedTuple):
    """A number for each input of PX4's allocator."""

    roll: float
    pitch: float
    yaw: float
    thrust: float
    forward: float
    right: float


class MotorMix(NamedTuple):
    """One rotor's motor in PX4's allocator."""

    mix: Controls
    """What a unit of each input adds to it."""
    unmix: Controls
    """What a unit of it counts for in each input."""
    least: float
    """Its lowest output: -1 if it is reversible, and otherwise 0."""


_NO_CONTROLS = Controls(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class RateAndMixerGains(NamedTuple):
    """PX4's rate loop and allocator, as its parameters give them.

    Gains are normalised torque per rad/s and so on, about x, y and z, with PX4's K multiplied in.
    """

    proportional: Vector
    integral: Vector
    derivative: Vector
    feedforward: Vector
    motors: Items[MotorMix]
    thrust_model: float

    @property
    def mix(self) -> np.ndarray:
        """A row for each of the `Controls`, and a column for each motor."""
        return np.array([motor.mix for motor in self.motors]).T

    @property
    def unmix(self) -> np.ndarray:
        """Likewise."""
        return np.array([motor.unmix for motor in self.motors]).T


class Setpoint(NamedTuple):
    """What is sent to PX4 for one control step."""

    rate: Bivector
    """rad/s."""
    thrust: float
    """0 to 1, or from -1 on with reversible rotors."""
    torque: Bivector
    """In the allocator's units."""
    sideways: tuple[float, float] = (0.0, 0.0)
    """The thrust's x and y that the rotors need, likewise."""


def takes_thrust_vector(parameters: Mapping[str, Value]) -> bool:
    """Whether SET_ATTITUDE_TARGET may carry `thrust_body` with body rates. Older firmware reads no thrust.

    A version would not tell: forks and untagged builds report anything.
    """
    return any(name in parameters for name in NEWER_THAN_THRUST_VECTOR)


def thrust_vector_obstacle(parameters: Mapping[str, Value]) -> str | None:
    """Why the thrust's x and y would not reach the allocator, if they would not."""
    if starts_as_vtol(parameters):
        return VTOL_OBSTACLE
    if takes_thrust_vector(parameters):
        return None
    return "this firmware reads no thrust vector beside body rates; v1.18 and later do"


def needed_parameters(known: Mapping[str, Value], rotor_count: int) -> tuple[str, ...]:
    geometry = (f"CA_ROTOR{rotor}_{key}" for rotor in range(rotor_count) for key in ("PX", "PY", "KM", "CT"))
    return (
        _RATE_LOOP if has_legacy_mixer(known) else (*_RATE_LOOP, "CA_AIRFRAME", "CA_ROTOR_COUNT", *geometry)
    )


def require_rotor_count(parameters: Mapping[str, Value], count: int) -> None:
    """Raises `AutopilotError` unless PX4 mixes for a plain multicopter with this many rotors."""
    if has_legacy_mixer(parameters):
        if count != 4:
            raise AutopilotError("of PX4's old mixers only the quadrotor's is known: set SYS_CTRL_ALLOC to 1")
    elif (parameters["CA_AIRFRAME"], lifting_rotors(parameters)) != (0, count):
        raise AutopilotError(
            f"PX4 is not set up as a plain multicopter with the vehicle's rotors: set CA_AIRFRAME to 0 and "
            f"CA_ROTOR_COUNT to {count} (on a VTOL airframe PX4 moves the tilt itself)"
        )


def read_firmware(parameters: Mapping[str, Value]) -> RateAndMixerGains:
    """The rate loop and allocator that these parameters make.

    Raises `AutopilotError` where a setpoint could not be trusted to give its wrench.
    """
    require_rotor_count(
        parameters,
        4
        if has_legacy_mixer(parameters)
        else int(clamp(lifting_rotors(parameters), LEAST_ROTORS, MOST_ROTORS)),
    )

    def gains(term: str, scaled: bool = True) -> Vector:
        names = [f"MC_{axis}RATE_" for axis in _AXES]
        return Vector(
            *(float(parameters[name + term] * (parameters[name + "K"] if scaled else 1)) for name in names)
        )

    if min(gains("P")) <= 0.0:
        raise AutopilotError(
            "our torque passes through PX4's rate loop: each MC_*RATE_P and _K must be above 0"
        )
    mix = mixer(parameters)
    motors = Items(
        MotorMix(Controls(*own), Controls(*inverse), -float(is_reversible(motor, parameters)))
        for motor, (own, inverse) in enumerate(zip(mix.tolist(), np.linalg.pinv(mix).T.tolist(), strict=True))
    )
    feedforward = gains("FF", scaled=False)
    return RateAndMixerGains(
        gains("P"), gains("I"), gains("D"), feedforward, motors, float(parameters["THR_MDL_FAC"])
    )


def mixer(parameters: Mapping[str, Value]) -> np.ndarray:
    """The rows of `allocator_mix` that are rotors. The sideways columns count only if all six axes do."""
    mix = allocator_mix(parameters)[: 4 if has_legacy_mixer(parameters) else lifting_rotors(parameters)]
    if np.linalg.matrix_rank(mix, tol=_WEAKEST_MIX) < len(AXES):
        mix[:, SIDEWAYS] = 0.0
    return mix


def thrust_of(firmware: RateAndMixerGains, geometry: Geometry, thrust: float) -> float:
    """The newtons that a thrust setpoint gives."""
    thrusts = [
        thrust_at(rotor, throttle_for(motor.mix.thrust * thrust, firmware.thrust_model), geometry.curve)
        for rotor, motor in zip(geometry.rotors, firmware.motors, strict=True)
    ]
    return wrench_at(geometry, thrusts, UPRIGHT).thrust


def hover_setpoint(airframe: AirframeModel, thrust_model: float) -> float:
    """The thrust setpoint that carries the vehicle. It depends on THR_MDL_FAC, the `thrust_model`."""
    geometry = airframe.geometry
    thrusts = exact_hover(airframe)
    shares = [abs(thrust / rotor.most_thrust) for rotor, thrust in zip(geometry.rotors, thrusts, strict=True)]
    return thrust_share(throttle_for(sum(shares) / len(shares), geometry.curve), thrust_model)


def inner_loop(firmware: RateAndMixerGains, airframe: AirframeModel, tilt_delay: float) -> InnerLoop:
    """PX4's rate loop in newtons, linearised in a hover."""
    geometry, hover = airframe.geometry, hover_setpoint(airframe, firmware.thrust_model)
    gained = thrust_of(firmware, geometry, 1.05 * hover) - thrust_of(firmware, geometry, 0.95 * hover)
    columns = firmware.mix * [rotor.most_thrust for rotor in geometry.rotors]
    slope = gained / (0.1 * hover * wrench_at(geometry, columns[3].tolist(), UPRIGHT).thrust)
    roll, pitch, yaw = map(per_rotor, columns[:3] * slope)
    p, d = firmware.proportional, firmware.derivative
    return InnerLoop((roll * p.x, pitch * p.y, yaw * p.z), (roll * d.x, pitch * d.y, yaw * d.z), tilt_delay)


@jitable
def setpoint_for(
    firmware: RateAndMixerGains, geometry: Geometry, order: Order, integral: Bivector, servo_yaw: float = 0.0
) -> Setpoint:
    """`integral` is what our setpoints so far have put into PX4's integrator.

    `servo_yaw` is the allocator's yaw that the hinges need, where they are what yaws the vehicle.
    """
    torque = ZERO_BIVECTOR
    thrust = forward = right = least = 0.0
    for index in range(len(geometry.rotors)):
        motor = firmware.motors[index]
        throttle = throttle_at(geometry.rotors[index], order.thrusts[index], geometry.curve)
        output = thrust_share(throttle, firmware.thrust_model)
        torque = torque + Bivector(motor.unmix.roll, motor.unmix.pitch, motor.unmix.yaw) * output
        thrust += motor.unmix.thrust * output
        forward += motor.unmix.forward * output
        right += motor.unmix.right * output
        least = min(least, motor.least)
    if geometry.served.twist:
        torque = Bivector(torque.e23, torque.e31, servo_yaw)
    lacking = torque - integral
    rate = Bivector(
        _rate(firmware, order, lacking, 0),
        _rate(firmware, order, lacking, 1),
        _rate(firmware, order, lacking, 2),
    )
    return Setpoint(rate, clamp(thrust, least, 1.0), torque, (forward, right))


@jitable
def _rate(firmware: RateAndMixerGains, order: Order, torque: Bivector, axis: int) -> float:
    gain = firmware.proportional[axis]
    needed = torque[axis] + gain * order.rate[axis] + firmware.derivative[axis] * order.acceleration[axis]
    return needed / (gain + firmware.feedforward[axis])


@jitable
def setpoint_and_integral(
    firmware: RateAndMixerGains,
    geometry: Geometry,
    order: Order,
    integral: Bivector,
    held_for: float,
    servo_yaw: float,
) -> tuple[Setpoint, Bivector]:
    """The setpoint, and the `integral` once PX4 has flown that for so many seconds."""
    setpoint = setpoint_for(firmware, geometry, order, integral, servo_yaw)
    error, gain = setpoint.rate - order.rate, firmware.integral * held_for
    kept = integral * (1.0 - held_for / _INTEGRAL_MEMORY)
    return setpoint, Bivector(
        integrated(kept.e23, gain.x, error.e23),
        integrated(kept.e31, gain.y, error.e31),
        integrated(kept.e12, gain.z, error.e12),
    )


@jitable
def integrated(integral: float, gain: float, error: float) -> float:
    """One step of PX4's integrator, which fades out as the rate error grows."""
    fade = max(1.0 - (error / _UNINTEGRATED_ERROR) ** 2, 0.0)
    return clamp(integral + gain * fade * error, -_INTEGRAL_LIMIT, _INTEGRAL_LIMIT)


_SETPOINT_AND_INTEGRAL = Kernel(setpoint_and_integral)


class SetpointMaker:
    """Makes one flight's setpoints in machine code. Without a firmware it serves only to compile ahead."""

    def __init__(self, geometry: Geometry, firmware: RateAndMixerGains | None = None) -> None:
        zero, still = Vector(0.0, 0.0, 0.0), ZERO_BIVECTOR
        motors = Items([MotorMix(_NO_CONTROLS, _NO_CONTROLS, 0.0)] * len(geometry.rotors))
        constants = (
            packed(firmware or RateAndMixerGains(zero, zero, zero, zero, motors, 0.0)),
            packed(geometry),
        )
        any_order = with_slots(Order(per_rotor([0.0] * len(motors)), still, still, 0.0))
        kernel = _SETPOINT_AND_INTEGRAL.bind(*constants, any_order, still, 0.0, 0.0)
        self._make = partial(kernel, *constants)
        self.integral = still

    def __call__(self, order: Order, held_for: float = 0.0, servo_yaw: float = 0.0) -> Setpoint:
        """`held_for` is the time (s) for which PX4 will fly it."""
        setpoint, self.integral = self._make(order, self.integral, held_for, servo_yaw)
        return setpoint
