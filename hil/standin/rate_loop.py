"""A rate loop and allocator that behave as PX4's do. Like PX4's, they know nothing of the tilt."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gacore import ZERO_BIVECTOR, Bivector, Vector
from gacore.filters import BUTTERWORTH, Integrators, step_filter
from gacore.jit import Slots, jitable
from gacore.limits import clamp
from gacore.motors import throttle_for
from hil.px4.firmware import MotorMix, RateAndMixerGains, integrated, read_firmware
from hil.px4.parameters import Value

_YAW_MARGIN = 0.15


class RateLoop(NamedTuple):
    """PX4's rate loop and allocator, with the lags of their filters."""

    firmware: RateAndMixerGains
    gyro_lag: float
    derivative_lag: float
    yaw_lag: float
    airmode: float = 0.0
    """Above zero, the thrust is raised to make room for roll and pitch."""


class RateLoopState(NamedTuple):
    """The rate loop's filters and integral."""

    rate: Bivector = ZERO_BIVECTOR
    acceleration: Bivector = ZERO_BIVECTOR
    integral: Bivector = ZERO_BIVECTOR
    yaw: float = 0.0
    gyro: Integrators = Integrators()
    yaw_kept: float = 1.0
    """The share of the yaw that the motors had room for. Servos that yaw get no more."""


def steady_at(rate: Bivector) -> RateLoopState:
    return RateLoopState(rate, gyro=Integrators(rate))


def rate_loop_for(parameters: Mapping[str, Value]) -> RateLoop:
    def lag(cutoff: str) -> float:
        return 1.0 / (math.tau * parameters[cutoff]) if parameters[cutoff] > 0 else 0.0

    gyro_lag = math.sqrt(2.0) * lag("IMU_GYRO_CUTOFF")
    for notch in ("IMU_GYRO_NF0", "IMU_GYRO_NF1"):
        # Far below its frequency a notch is only a delay.
        if (frequency := parameters.get(f"{notch}_FRQ", 0.0)) > 0:
            gyro_lag += parameters.get(f"{notch}_BW", 0.0) / (math.tau * frequency**2)
    lags = gyro_lag, lag("IMU_DGYRO_CUTOFF"), lag("MC_YAW_TQ_CUTOFF")
    return RateLoop(read_firmware(parameters), *lags, float(parameters.get("MC_AIRMODE", 0)))


@jitable
def step_rate_loop(
    loop: RateLoop,
    memory: RateLoopState,
    gyro: Bivector,
    setpoint: Bivector,
    thrust: float,
    step: float,
    sideways: tuple[float, float],
    throttles: Slots[float],
) -> tuple[RateLoopState, Slots[float]]:
    """The next memory, and `throttles` filled with the rotors'. `sideways` is the thrust's x and y."""
    firmware = loop.firmware
    turn = step * BUTTERWORTH / loop.gyro_lag if loop.gyro_lag else 0.0
    gyro_filter, rate, _ = step_filter(memory.gyro, gyro, turn, BUTTERWORTH)
    change = (rate - memory.rate) / step - memory.acceleration
    acceleration = memory.acceleration + change * (step / (step + loop.derivative_lag))
    error = setpoint - rate
    torque = _each(firmware.proportional, error) + _each(firmware.feedforward, setpoint) + memory.integral
    torque = torque - _each(firmware.derivative, acceleration)
    yaw = memory.yaw + (torque.e12 - memory.yaw) * (step / (step + loop.yaw_lag))
    swing_kept, yaw_kept = _mix(loop, Bivector(torque.e23, torque.e31, yaw), thrust, sideways, throttles)

    gain = firmware.integral * step
    swing_met, yaw_met = swing_kept == 1.0, yaw_kept == 1.0
    integral = Bivector(
        _integrate(memory.integral.e23, gain.x, error.e23, swing_met),
        _integrate(memory.integral.e31, gain.y, error.e31, swing_met),
        _integrate(memory.integral.e12, gain.z, error.e12, yaw_met),
    )
    return RateLoopState(rate, acceleration, integral, yaw, gyro_filter, yaw_kept), throttles


@jitable
def _each(gains: Vector, values: Bivector) -> Bivector:
    return Bivector(gains.x * values.e23, gains.y * values.e31, gains.z * values.e12)


@jitable
def _integrate(integral: float, gain: float, error: float, met: bool) -> float:
    return integrated(integral, gain, error) if met or error * integral < 0.0 else integral


@jitable
def _mix(
    loop: RateLoop, torque: Bivector, thrust: float, sideways: tuple[float, float], throttles: Slots[float]
) -> tuple[float, float]:
    """Fill `throttles`, and return the shares of the swing and of the yaw that are kept.

    Thrust is lowered to make room for torque and raised only in airmode.
    """
    motors = loop.firmware.motors
    if loop.airmode > 0.0:
        lack = 0.0
        for index in range(len(motors)):
            motor = motors[index]
            lack = max(lack, motor.least - _pushing(motor, thrust, sideways) - _swinging(motor, torque))
        thrust += lack
    excess = 0.0
    for index in range(len(motors)):
        excess = max(
            excess, _pushing(motors[index], thrust, sideways) + _swinging(motors[index], torque) - 1.0
        )
    thrust = clamp(thrust - excess, min(thrust, 0.5), thrust)

    swing_kept = 1.0
    for index in range(len(motors)):
        motor = motors[index]
        throttles[index] = _pushing(motor, thrust, sideways)
        swing_kept = _share_that_fits(
            throttles[index], _swinging(motor, torque), motor.least, 1.0, swing_kept
        )
    yaw_kept = 1.0
    for index in range(len(motors)):
        motor = motors[index]
        throttles[index] += _swinging(motor, torque) * swing_kept
        yawing = motor.mix.yaw * torque.e12
        yaw_kept = _share_that_fits(throttles[index], yawing, motor.least, 1.0 + _YAW_MARGIN, yaw_kept)
    excess = 0.0
    for index in range(len(motors)):
        throttles[index] += motors[index].mix.yaw * (torque.e12 * yaw_kept)
        excess = max(excess, throttles[index] - 1.0)
    for index in range(len(motors)):
        motor = motors[index]
        output = clamp(throttles[index] - motor.mix.thrust * excess, motor.least, 1.0)
        throttles[index] = throttle_for(output, loop.firmware.thrust_model)
    return swing_kept, yaw_kept


@jitable
def _pushing(motor: MotorMix, thrust: float, sideways: tuple[float, float]) -> float:
    return motor.mix.thrust * thrust + motor.mix.forward * sideways[0] + motor.mix.right * sideways[1]


@jitable
def _swinging(motor: MotorMix, torque: Bivector) -> float:
    return motor.mix.roll * torque.e23 + motor.mix.pitch * torque.e31


@jitable
def _share_that_fits(base: float, change: float, floor: float, ceiling: float, most: float) -> float:
    if abs(change) <= 1e-9:
        return most
    room = (ceiling if change > 0.0 else floor) - base
    return clamp(room / change + 1e-9, 0.0, most)
