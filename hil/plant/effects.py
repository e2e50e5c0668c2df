"""What real rotors, batteries and servos do, and the controller's model leaves out. See docs/plant.md."""

import math
from typing import NamedTuple

from gacore import (
    E31,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Airframe,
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
    thrust_axis,
)
from gacore.airframe import rotor_axis, throttle_for
from gacore.jit import jitable, replaced
from gacore.limits import clamp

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


class EffectState(NamedTuple):
    """What the effects remember from step to step."""

    linkage: Linkage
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
    if period == 0.0 or (time + 1e-9) % period < step:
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
    power = 0.0
    for index in range(len(thrusts)):
        throttle = throttle_for(min(command[index] / rotors.max_thrust, 1.0), rotors.curve)
        share = max(throttle * (1.0 + effects.curve * (throttle - 1.0)), 0.0)
        target, now = rotors.max_thrust * share * voltage * effects.strengths[index], thrusts[index]
        if effects.spin_up > 0.0:
            lag = effects.spin_up if target > now else effects.spin_down
            now = (math.sqrt(target) + (math.sqrt(now) - math.sqrt(target)) * math.exp(-step / lag)) ** 2
        else:
            now = target + (now - target) * math.exp(-step / max(rotors.lag, 1e-9))
        thrusts = replaced(thrusts, index, now)
        power += now * math.sqrt(now) / len(thrusts)
    load = battery.load + (power / rotors.max_thrust**1.5 - battery.load) * min(step / _BATTERY_LAG, 1.0)
    used = min(battery.used + power / effects.hover_thrust**1.5 * step / DRAIN_TIME, 1.0)
    return Battery(load, used), thrusts


@jitable
def rotor_loads(
    effects: Effects,
    airframe: Airframe,
    state: State,
    wind: Vector,
    before: PerRotor,
    after: PerRotor,
    tilt: Jet[float],
    step: float,
) -> tuple[Vector, Bivector]:
    """The force and torque on the fuselage, in its axes, while the still-air thrusts change over `step`."""
    rotors, own = airframe.rotors, effects.rotors
    through_air, tilted = (~state.attitude).rotate(state.velocity - wind), thrust_axis(tilt.value)
    down = (~state.attitude).rotate(Vector(0.0, 0.0, 1.0))
    # A forward tilt is a turn nose down.
    force, torque = ZERO_VECTOR, E31 * (effects.servo.mount_inertia * tilt.acceleration)
    for index in range(len(after)):
        hub, reaction = rotors.positions[index], rotors.reaction[index]
        axis = rotor_axis(rotors, index, tilted)
        turning = state.rate - E31 * (tilt.rate if axis.x == tilted.x else 0.0)
        still = (before[index] + after[index]) / 2.0
        speed = math.sqrt(still / own.hover_thrust)
        flow = through_air + (hub | state.rate)
        sinking = dot(flow, axis)
        edgewise = flow - axis * sinking
        thrust = still * _ground_gain(own.ground_radius, -state.position.z - dot(hub, down))
        push = axis * -max(thrust + own.inflow * speed * sinking, 0.0) - edgewise * (own.rotor_drag * speed)
        spin = dual(axis) * -math.copysign(own.inertia * own.hover_speed, reaction)
        speeding = (math.sqrt(after[index]) - math.sqrt(before[index])) / (math.sqrt(own.hover_thrust) * step)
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
        share = thrusts[index] / effects.hover_thrust
        turn = effects.hover_speed * math.sqrt(share) * step
        angle, once, twice = (angles[index] + turn) % math.tau, share, share
        if effects.vibration_averaged and turn > 0.0:  # what the mean over the step leaves of each tone
            once, twice = share * math.sin(turn / 2.0) / (turn / 2.0), share * math.sin(turn) / turn
        angles, phase = replaced(angles, index, angle), angle + _GOLDEN_ANGLE * index
        # The unbalance turns with the rotor. Along the shaft each of the two blades gives a beat.
        felt = felt + Vector(math.cos(phase) * once, math.sin(phase) * once, math.sin(2.0 * phase) * twice)
    felt = felt * math.sqrt(2.0 / len(angles))
    return angles, felt * effects.vibration, Bivector(felt.y, -felt.x, felt.z) * effects.gyro_vibration
