"""A rate loop and allocator that behave as PX4's do. Like PX4's, they know nothing of the tilt."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gacore import ZERO_BIVECTOR, Bivector, PerRotor, Vector
from gacore.airframe import throttles_for
from gacore.jit import jitable
from gacore.limits import clamp
from gacore.per_rotor import clamp_each
from hil.px4.firmware import RateAndMixerGains, read_firmware
from hil.px4.parameters import Value

_INTEGRAL_LIMIT = 0.3
_YAW_MARGIN = 0.15


class RateLoop(NamedTuple):
    """PX4's rate loop and allocator, with the lags of their filters."""

    firmware: RateAndMixerGains
    gyro_lag: float
    derivative_lag: float
    yaw_lag: float


class RateLoopState(NamedTuple):
    """The rate loop's filters and integral."""

    rate: Bivector = ZERO_BIVECTOR
    acceleration: Bivector = ZERO_BIVECTOR
    integral: Bivector = ZERO_BIVECTOR
    yaw: float = 0.0


def rate_loop_for(parameters: Mapping[str, Value]) -> RateLoop:
    def lag(cutoff: str) -> float:
        return 1.0 / (math.tau * parameters[cutoff]) if parameters[cutoff] > 0 else 0.0

    # PX4 filters the gyro with two poles; one with the same delay stands for them.
    gyro_lag = math.sqrt(2.0) * lag("IMU_GYRO_CUTOFF")
    return RateLoop(read_firmware(parameters), gyro_lag, lag("IMU_DGYRO_CUTOFF"), lag("MC_YAW_TQ_CUTOFF"))


@jitable
def step_rate_loop(
    loop: RateLoop, memory: RateLoopState, gyro: Bivector, setpoint: Bivector, thrust: float, step: float
) -> tuple[RateLoopState, PerRotor]:
    """The next memory and the motors' throttles."""
    firmware = loop.firmware
    rate = memory.rate + (gyro - memory.rate) * (step / (step + loop.gyro_lag))
    change = (rate - memory.rate) / step - memory.acceleration
    acceleration = memory.acceleration + change * (step / (step + loop.derivative_lag))
    error = setpoint - rate
    torque = _each(firmware.proportional, error) + _each(firmware.feedforward, setpoint) + memory.integral
    torque = torque - _each(firmware.derivative, acceleration)
    yaw = memory.yaw + (torque.e12 - memory.yaw) * (step / (step + loop.yaw_lag))
    motors, swing_met, yaw_met = _mix(firmware, Bivector(torque.e23, torque.e31, yaw), thrust)

    gain = _each(firmware.integral, error) * step
    integral = Bivector(
        _integrate(memory.integral.e23, gain.e23, swing_met),
        _integrate(memory.integral.e31, gain.e31, swing_met),
        _integrate(memory.integral.e12, gain.e12, yaw_met),
    )
    return RateLoopState(rate, acceleration, integral, yaw), throttles_for(motors, firmware.thrust_model)


@jitable
def _each(gains: Vector, values: Bivector) -> Bivector:
    return Bivector(gains.x * values.e23, gains.y * values.e31, gains.z * values.e12)


@jitable
def _integrate(integral: float, gain: float, met: bool) -> float:
    return (
        clamp(integral + gain, -_INTEGRAL_LIMIT, _INTEGRAL_LIMIT)
        if met or gain * integral < 0.0
        else integral
    )


@jitable
def _mix(firmware: RateAndMixerGains, torque: Bivector, thrust: float) -> tuple[PerRotor, bool, bool]:
    """The motors' thrusts, and whether the swing and the yaw were met.

    Thrust is lowered to make room for torque but never raised, so at no thrust there is no torque.
    """
    roll, pitch, yaw, lift = firmware.mix
    swing = roll * torque.e23 + pitch * torque.e31
    base = lift * clamp(thrust - max(max(lift * thrust + swing) - 1.0, 0.0), min(thrust, 0.5), thrust)
    swing_kept = _share_that_fits(base, swing, 1.0)
    base = base + swing * swing_kept
    yaw_kept = _share_that_fits(base, yaw * torque.e12, 1.0 + _YAW_MARGIN)
    motors = base + yaw * (torque.e12 * yaw_kept)
    motors = motors - lift * max(max(motors) - 1.0, 0.0)
    return clamp_each(motors, 0.0, 1.0), swing_kept == 1.0, yaw_kept == 1.0


@jitable
def _share_that_fits(base: PerRotor, change: PerRotor, ceiling: float) -> float:
    share = 1.0
    for index in range(len(base)):
        if abs(change[index]) > 1e-9:
            room = (ceiling if change[index] > 0.0 else 0.0) - base[index]
            share = clamp(room / change[index] + 1e-9, 0.0, share)
    return share
