"""What real rotors, batteries and servos do, and the controller's model leaves out. See docs/plant.md."""

import math
from typing import NamedTuple

from gacore import (
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Jet,
    PerRotor,
    Rotors,
    Servo,
    State,
    Vector,
    commutator,
    dot,
    dual,
    step_servo,
)
from gacore.airframe import Axes, axis_of, throttle_for, thrust_range
from gacore.elementary import cos, exp, remainder, sin
from gacore.jit import jitable, replaced
from gacore.limits import clamp
from hil.plant.hinges import HingeMotion, PlantHinge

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
    strengths: PerRotor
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


class TurningMounts(NamedTuple):
    """Each rotor's thrust axis, and how the hinges are moving them."""

    axes: Axes
    hinges: tuple[PlantHinge, ...]
    motion: HingeMotion


class EffectState(NamedTuple):
    """What the effects remember from step to step."""

    linkages: tuple[Linkage, ...]
    battery: Battery
    angles: PerRotor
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
    effects: RotorEffects, rotors: Rotors, battery: Battery, thrusts: PerRotor, command: PerRotor, step: float
) -> tuple[Battery, PerRotor]:
    """The battery, and the rotors' thrusts in still air, after `step` seconds of a held command (N)."""
    voltage = max(1.0 - effects.battery_sag * battery.load - effects.battery_drain * battery.used, 0.0)
    least, most = thrust_range(rotors)
    # The shares of a rotor's gap that are left after the step.
    left_rising = exp(-step / (effects.spin_up or max(rotors.lag, 1e-9)))
    left_falling = exp(-step / max(effects.spin_down, 1e-9))
    power = 0.0
    for index in range(len(thrusts)):
        throttle = throttle_for(clamp(command[index], least[index], most[index]) / most[index], rotors.curve)
        share = throttle * max(1.0 + effects.curve * (abs(throttle) - 1.0), 0.0)
        target = most[index] * share * voltage * effects.strengths[index]
        now = thrusts[index]
        if effects.spin_up > 0.0:
            left = left_rising if (target - now) * math.copysign(1.0, now) > 0.0 else left_falling
            speed = _signed_root(target) + (_signed_root(now) - _signed_root(target)) * left
            now = speed * abs(speed)
        else:
            now = target + (now - target) * left_rising
        thrusts = replaced(thrusts, index, now)
        power += _power_at(now) / len(thrusts)
    load = battery.load + (power / _power_at(rotors.max_thrust) - battery.load) * min(
        step / _BATTERY_LAG, 1.0
    )
    used = min(battery.used + power / _power_at(effects.hover_thrust) * step / DRAIN_TIME, 1.0)
    return Battery(load, used), thrusts


@jitable
def _power_at(thrust: float) -> float:
    """By momentum theory, but for a constant factor."""
    return thrust * _signed_root(thrust)


@jitable
def _signed_root(thrust: float) -> float:
    """It goes as a rotor's speed, which is negative in reverse."""
    return math.copysign(math.sqrt(abs(thrust)), thrust)


@jitable
def rotor_loads(
    effects: Effects,
    rotors: Rotors,
    state: State,
    wind: Vector,
    before: PerRotor,
    after: PerRotor,
    mounts: TurningMounts,
    step: float,
) -> tuple[Vector, Bivector]:
    """The force and torque on the fuselage, in its axes, while the still-air thrusts change over `step`."""
    own = effects.rotors
    hinges = mounts.hinges
    through_air = (~state.attitude).rotate(state.velocity - wind)
    down = (~state.attitude).rotate(Vector(0.0, 0.0, 1.0))
    force = ZERO_VECTOR
    torque = ZERO_BIVECTOR
    for hinge in range(len(hinges)):
        inertia = effects.servo.mount_inertia / len(hinges)
        torque = torque - hinges[hinge].plane * (inertia * mounts.motion[hinge].acceleration)
    for index in range(len(after)):
        hub = rotors.positions[index]
        reaction = rotors.reaction[index]
        axis = axis_of(mounts.axes, index)
        turning = state.rate
        for hinge in range(len(hinges)):
            turning = turning + hinges[hinge].plane * (
                mounts.motion[hinge].rate * hinges[hinge].carries[index]
            )
        still = (before[index] + after[index]) / 2.0
        speed = _signed_root(still / own.hover_thrust)
        flow = through_air + (hub | state.rate)
        sinking = dot(flow, axis)
        edgewise = flow - axis * sinking
        thrust = still * _ground_gain(own.ground_radius, -state.position.z - dot(hub, down))
        thrust = thrust + own.inflow * abs(speed) * sinking
        thrust = thrust if thrust * still > 0.0 else 0.0  # the air can stall a rotor, but not reverse it
        push = axis * -thrust - edgewise * (own.rotor_drag * abs(speed))
        spin = dual(axis) * -math.copysign(own.inertia * own.hover_speed, reaction)
        speeding = (_signed_root(after[index]) - _signed_root(before[index])) / (
            math.sqrt(own.hover_thrust) * step
        )
        force = force + push
        torque = torque + (hub ^ push) + dual(axis) * (reaction * still)
        torque = torque + (axis ^ edgewise) * (own.flapping * speed)
        torque = torque - spin * speeding + commutator(turning, spin * speed)
    return force, torque


@jitable
def _ground_gain(radius: float, height: float) -> float:
    """Cheeseman and Bennett's gain, held below the half radius where it stops being true."""
    return 1.0 / (1.0 - (radius / (4.0 * max(height, radius / 2.0, 1e-9))) ** 2)


@jitable
def step_vibration(
    effects: RotorEffects, angles: PerRotor, thrusts: PerRotor, step: float
) -> tuple[PerRotor, Vector, Bivector]:
    """The rotors' angles after `step` seconds, and what their unbalance then adds to the IMU's readings."""
    felt = ZERO_VECTOR
    for index in range(len(angles)):
        share = abs(thrusts[index]) / effects.hover_thrust
        turn = effects.hover_speed * math.sqrt(share) * step
        angle, once, twice = remainder(angles[index] + turn, math.tau), share, share
        if effects.vibration_averaged and turn > 0.0:  # what the mean over the step leaves of each tone
            once, twice = share * sin(turn / 2.0) / (turn / 2.0), share * sin(turn) / turn
        angles, phase = replaced(angles, index, angle), angle + _GOLDEN_ANGLE * index
        # The unbalance turns with the rotor. Along the shaft each of the two blades gives a beat.
        felt = felt + Vector(cos(phase) * once, sin(phase) * once, sin(2.0 * phase) * twice)
    felt = felt * math.sqrt(2.0 / len(angles))
    return angles, felt * effects.vibration, Bivector(felt.y, -felt.x, felt.z) * effects.gyro_vibration
