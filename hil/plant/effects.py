"""What real rotors, batteries and servos do, and the controller's model leaves out. See docs/plant.md."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Jet,
    Servo,
    State,
    Vector,
    commutator,
    dot,
    dual,
    step_servo,
)
from gacore.elementary import cos, exp, remainder, sin
from gacore.geometry import FIXED, Geometry, Load, Turn, axis_of
from gacore.jit import Items, Slots, jitable
from gacore.limits import clamp
from gacore.motors import throttle_at, within_range

DRAIN_TIME = 60.0
"""Seconds of hover after which `battery_drain` is reached."""
_BATTERY_LAG = 0.1
_GOLDEN_ANGLE = 2.399963


class RotorEffects(NamedTuple):
    """The rotors' and the battery's effects, named as in `[truth]`. Zero is off."""

    inflow: float
    rotor_drag: float
    flapping: float
    ground_radius: float
    """The propeller's radius (m), as far as ground effect goes."""
    spin_up: float
    spin_down: float
    strengths: Items[float]
    curve: float
    inertia: float
    """Of one rotor about its shaft (kg m2)."""
    hover_thrust: float
    hover_speed: float
    """These two are of one rotor, in N and rad/s."""
    battery_sag: float
    battery_drain: float
    vibration: float
    gyro_vibration: float
    vibration_averaged: float


class ServoEffects(NamedTuple):
    """The servo's effects, in radians and seconds. Zero is off."""

    backlash: float
    gain_error: float
    offset: float
    pulse_period: float
    mount_inertia: float


class Effects(NamedTuple):
    """All that makes a plant rough."""

    rotors: RotorEffects
    servo: ServoEffects
    are_on: bool
    """If not, the rotors are those of the controller's model."""


class Battery(NamedTuple):
    """How hard the battery works, and has worked."""

    load: float = 0.0
    """As a share of full power."""
    used: float = 0.0
    """As a share of the energy of `DRAIN_TIME` in a hover."""


class Linkage(NamedTuple):
    """The servo's side of the backlash."""

    shaft: Jet[float]
    held: float
    """The command that the last pulse gave."""


class RotorMotion(NamedTuple):
    """How the rotors and their hinges move during a step."""

    before: Slots[float]
    after: Slots[float]
    """These two are the thrusts in still air (N)."""
    hinges: Slots[Jet[float]]
    """At the end."""
    turns: Slots[Turn]
    """Midway."""


class EffectState(NamedTuple):
    """What the effects remember from step to step."""

    linkages: Slots[Linkage]
    battery: Battery
    angles: Slots[float]
    """Of the rotors about their shafts (rad)."""
    shake: Vector = ZERO_VECTOR
    gyro_shake: Bivector = ZERO_BIVECTOR
    """These two are what the vibration adds to the IMU's readings."""


@jitable
def step_linkage(
    effects: ServoEffects,
    servo: Servo,
    linkage: Linkage,
    tilt: float,
    command: float,
    time: float,
    step: float,
) -> tuple[Linkage, Jet[float]]:
    """The servo and the mounts' angle after `step` seconds from `time`."""
    held, period = linkage.held, effects.pulse_period
    if period == 0.0 or remainder(time + 1e-9, period) < step:
        held = command
    shaft = step_servo(servo, linkage.shaft, held * (1.0 + effects.gain_error) + effects.offset, step)
    angle = clamp(tilt, shaft.value - effects.backlash / 2.0, shaft.value + effects.backlash / 2.0)
    return Linkage(shaft, held), Jet(angle, (angle - tilt) / step, shaft.acceleration)


@jitable
def step_motors(
    effects: RotorEffects,
    geometry: Geometry,
    battery: Battery,
    thrusts: Slots[float],
    command: Sequence[float],
    step: float,
) -> Battery:
    """Advance the thrusts in still air, in place, by `step` seconds of a held command (N)."""
    voltage = max(1.0 - effects.battery_sag * battery.load - effects.battery_drain * battery.used, 0.0)
    # The shares of a rotor's gap that are left after the step.
    left_rising = exp(-step / (effects.spin_up or max(geometry.lag, 1e-9)))
    left_falling = exp(-step / max(effects.spin_down, 1e-9))
    power = 0.0
    for index in range(len(thrusts)):
        rotor = geometry.rotors[index]
        throttle = throttle_at(rotor, within_range(rotor, command[index]), geometry.curve)
        share = throttle * max(1.0 + effects.curve * (abs(throttle) - 1.0), 0.0)
        target = rotor.most_thrust * share * voltage * effects.strengths[index]
        now = thrusts[index]
        if effects.spin_up > 0.0:
            left = left_rising if (target - now) * math.copysign(1.0, now) > 0.0 else left_falling
            speed = _signed_root(target) + (_signed_root(now) - _signed_root(target)) * left
            now = speed * abs(speed)
        else:
            now = target + (now - target) * left_rising
        thrusts[index] = now
        power += _power_at(now)
    power /= len(thrusts)
    load = battery.load + (power / _power_at(geometry.max_thrust) - battery.load) * min(
        step / _BATTERY_LAG, 1.0
    )
    used = min(battery.used + power / _power_at(effects.hover_thrust) * step / DRAIN_TIME, 1.0)
    return Battery(load, used)


@jitable
def _power_at(thrust: float) -> float:
    """By momentum theory, but for a constant factor."""
    return thrust * _signed_root(thrust)


@jitable
def _signed_root(thrust: float) -> float:
    """It goes as a rotor's speed, which is negative in reverse."""
    return math.copysign(math.sqrt(abs(thrust)), thrust)


@jitable
def rough_load(
    effects: Effects,
    geometry: Geometry,
    health: Items[float],
    motion: RotorMotion,
    state: State,
    wind: Vector,
    step: float,
) -> Load:
    """What the rotors do to the fuselage during a step. `health` is the share of its thrust that each has."""
    own = effects.rotors
    through_air = (~state.attitude).rotate(state.velocity - wind)
    down = (~state.attitude).rotate(Vector(0.0, 0.0, 1.0))
    force = ZERO_VECTOR
    torque = ZERO_BIVECTOR
    for index in range(len(geometry.hinges)):
        inertia = effects.servo.mount_inertia / len(geometry.hinges)
        torque = torque - geometry.hinges[index].plane * (inertia * motion.hinges[index].acceleration)
    for index in range(len(geometry.rotors)):
        rotor = geometry.rotors[index]
        hub = rotor.position
        reaction = rotor.reaction
        axis = axis_of(rotor, motion.turns)
        turning = state.rate
        if rotor.hinge != FIXED:
            turning = turning + geometry.hinges[rotor.hinge].plane * motion.hinges[rotor.hinge].rate
        before = motion.before[index] * health[index]
        after = motion.after[index] * health[index]
        still = (before + after) / 2.0
        speed = _signed_root(still / own.hover_thrust)
        flow = through_air + (hub | state.rate)
        sinking = dot(flow, axis)
        edgewise = flow - axis * sinking
        thrust = still * _ground_gain(own.ground_radius, -state.position.z - dot(hub, down))
        thrust = thrust + own.inflow * abs(speed) * sinking
        thrust = thrust if thrust * still > 0.0 else 0.0  # the air can stall a rotor, but not reverse it
        push = axis * -thrust - edgewise * (own.rotor_drag * abs(speed))
        spin = dual(axis) * -math.copysign(own.inertia * own.hover_speed, reaction)
        speeding = (_signed_root(after) - _signed_root(before)) / (math.sqrt(own.hover_thrust) * step)
        force = force + push
        torque = torque + (hub ^ push) + dual(axis) * (reaction * still)
        torque = torque + (axis ^ edgewise) * (own.flapping * speed)
        torque = torque - spin * speeding + commutator(turning, spin * speed)
    return Load(force, torque)


@jitable
def _ground_gain(radius: float, height: float) -> float:
    """Cheeseman and Bennett's gain, held below the half radius where it stops being true."""
    return 1.0 / (1.0 - (radius / (4.0 * max(height, radius / 2.0, 1e-9))) ** 2)


@jitable
def step_vibration(
    effects: RotorEffects, angles: Slots[float], thrusts: Slots[float], step: float
) -> tuple[Vector, Bivector]:
    """Turn the rotors' angles on in place. Returns what their unbalance then adds to the IMU's readings."""
    felt = ZERO_VECTOR
    for index in range(len(angles)):
        share = abs(thrusts[index]) / effects.hover_thrust
        turn = effects.hover_speed * math.sqrt(share) * step
        angle, once, twice = remainder(angles[index] + turn, math.tau), share, share
        if effects.vibration_averaged and turn > 0.0:  # what the mean over the step leaves of each tone
            once = share * sin(turn / 2.0) / (turn / 2.0)
            twice = once * cos(turn / 2.0)
        angles[index] = angle
        phase = angle + _GOLDEN_ANGLE * index
        # The unbalance turns with the rotor. Along the shaft each of the two blades gives a beat.
        sine, cosine = sin(phase), cos(phase)
        felt = felt + Vector(cosine * once, sine * once, 2.0 * sine * cosine * twice)
    felt = felt * math.sqrt(2.0 / len(angles))
    return felt * effects.vibration, Bivector(felt.y, -felt.x, felt.z) * effects.gyro_vibration
