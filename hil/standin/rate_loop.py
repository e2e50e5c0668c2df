"""A rate loop and allocator that behave as PX4's do. Like PX4's, they know nothing of the tilt."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gacore import ZERO_BIVECTOR, Bivector, PerRotor, Vector
from gacore.airframe import throttles_for
from gacore.elementary import cos, sin
from gacore.jit import jitable
from gacore.limits import clamp
from gacore.per_rotor import clamp_each, filled
from hil.px4.firmware import RateAndMixerGains, integrated, read_firmware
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


class GyroFilter(NamedTuple):
    """The two integrators of a second-order low-pass. At a steady rate `low` is that rate."""

    low: Bivector = ZERO_BIVECTOR
    band: Bivector = ZERO_BIVECTOR


class RateLoopState(NamedTuple):
    """The rate loop's filters and integral."""

    rate: Bivector = ZERO_BIVECTOR
    acceleration: Bivector = ZERO_BIVECTOR
    integral: Bivector = ZERO_BIVECTOR
    yaw: float = 0.0
    gyro: GyroFilter = GyroFilter()


def steady_at(rate: Bivector) -> RateLoopState:
    return RateLoopState(rate, gyro=GyroFilter(rate))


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
def _filter_gyro(memory: GyroFilter, gyro: Bivector, lag: float, step: float) -> tuple[GyroFilter, Bivector]:
    """A Butterworth filter that delays slow signals by `lag`, by the bilinear transform as in PX4."""
    if step >= lag * math.pi / math.sqrt(2.0):  # PX4 drops a filter above half of its sampling rate
        return GyroFilter(gyro, ZERO_BIVECTOR), gyro
    half_turn = step / (math.sqrt(2.0) * lag)
    gain = sin(half_turn) / cos(half_turn)
    band = (memory.band + (gyro - memory.low) * gain) / (1.0 + gain * (gain + math.sqrt(2.0)))
    low = memory.low + band * gain
    return GyroFilter(low * 2.0 - memory.low, band * 2.0 - memory.band), low


@jitable
def step_rate_loop(
    loop: RateLoop,
    memory: RateLoopState,
    gyro: Bivector,
    setpoint: Bivector,
    thrust: float,
    step: float,
    sideways: tuple[float, float] = (0.0, 0.0),
) -> tuple[RateLoopState, PerRotor]:
    """The next memory and the rotors' throttles. `sideways` is the thrust's x and y."""
    firmware = loop.firmware
    gyro_filter, rate = _filter_gyro(memory.gyro, gyro, loop.gyro_lag, step)
    change = (rate - memory.rate) / step - memory.acceleration
    acceleration = memory.acceleration + change * (step / (step + loop.derivative_lag))
    error = setpoint - rate
    torque = _each(firmware.proportional, error) + _each(firmware.feedforward, setpoint) + memory.integral
    torque = torque - _each(firmware.derivative, acceleration)
    yaw = memory.yaw + (torque.e12 - memory.yaw) * (step / (step + loop.yaw_lag))
    motors, swing_met, yaw_met = _mix(loop, Bivector(torque.e23, torque.e31, yaw), thrust, sideways)

    gain = firmware.integral * step
    integral = Bivector(
        _integrate(memory.integral.e23, gain.x, error.e23, swing_met),
        _integrate(memory.integral.e31, gain.y, error.e31, swing_met),
        _integrate(memory.integral.e12, gain.z, error.e12, yaw_met),
    )
    throttles = throttles_for(motors, firmware.thrust_model)
    return RateLoopState(rate, acceleration, integral, yaw, gyro_filter), throttles


@jitable
def _each(gains: Vector, values: Bivector) -> Bivector:
    return Bivector(gains.x * values.e23, gains.y * values.e31, gains.z * values.e12)


@jitable
def _integrate(integral: float, gain: float, error: float, met: bool) -> float:
    return integrated(integral, gain, error) if met or error * integral < 0.0 else integral


@jitable
def _mix(
    loop: RateLoop, torque: Bivector, thrust: float, sideways: tuple[float, float]
) -> tuple[PerRotor, bool, bool]:
    """The motors' thrusts, and whether the swing and the yaw were met.

    Thrust is lowered to make room for torque and raised only in airmode.
    """
    roll, pitch, yaw, lift, forward, right = loop.firmware.mix
    least = loop.firmware.least
    swing = roll * torque.e23 + pitch * torque.e31
    aside = forward * sideways[0] + right * sideways[1]
    if loop.airmode > 0.0:
        thrust = thrust + max(max(least - lift * thrust - aside - swing), 0.0)
    excess = max(max(lift * thrust + aside + swing) - 1.0, 0.0)
    base = lift * clamp(thrust - excess, min(thrust, 0.5), thrust) + aside
    swing_kept = _share_that_fits(base, swing, least, 1.0)
    base = base + swing * swing_kept
    yaw_kept = _share_that_fits(base, yaw * torque.e12, least, 1.0 + _YAW_MARGIN)
    motors = base + yaw * (torque.e12 * yaw_kept)
    motors = motors - lift * max(max(motors) - 1.0, 0.0)
    return clamp_each(motors, least, filled(least, 1.0)), swing_kept == 1.0, yaw_kept == 1.0


@jitable
def _share_that_fits(base: PerRotor, change: PerRotor, floor: PerRotor, ceiling: float) -> float:
    share = 1.0
    for index in range(len(base)):
        if abs(change[index]) > 1e-9:
            room = (ceiling if change[index] > 0.0 else floor[index]) - base[index]
            share = clamp(room / change[index] + 1e-9, 0.0, share)
    return share
