"""Builds the true vehicle from a scenario's tables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from gacore import Airframe, Hinge, Vector, Wrench, normal, per_rotor, solve_thrusts
from gacore.airframe import FORWARD_HINGE, mounts_of
from gacore.per_rotor import filled
from hil.plant.dynamics import PlantFaults, PlantModel
from hil.plant.effects import Effects, RotorEffects, ServoEffects
from hil.plant.hinges import plant_hinges
from hil.plant.wind import air_for
from hil.scenario.truth import TruthTable
from hil.scenario.world import Wind
from hil.seeds import Stream, generator

_INCH = 0.0254
_AIR_DENSITY = 1.2
_THRUST_COEFFICIENT = 0.11
"""In T = C rho n^2 D^4, with n in turns a second."""
_TEN_INCH_INERTIA = 5e-5
"""kg m2, of a propeller with its motor's bell. Similar ones go with the fifth power of the diameter."""


def plant_model(
    nominal: Airframe,
    truth: TruthTable,
    wind: Wind,
    has_ground: bool = True,
    effects: Mapping[str, float] | None = None,
    seed: int = 1,
    hinges: Sequence[Hinge] = (),
) -> PlantModel:
    """The vehicle as it really is, in its air. `effects` is what `TruthTable.effects` gives.

    Without `hinges`, all that tilts does so forward, on the airframe's servo.
    """
    body, rotors, on = nominal.body, nominal.rotors, defaultdict(float, effects or {})
    tilting = tuple(index for index, plane in enumerate(mounts_of(rotors).hinges) if any(plane))
    hinges = hinges or [Hinge(normal(FORWARD_HINGE), nominal.servo, tilting)]
    servo_speed = truth.servo_speed_scale * (1.0 - on.pop("servo_slowness", 0.0))
    airframe = Airframe(
        body._replace(mass=body.mass * truth.mass_scale, inertia=body.inertia * truth.inertia_scale),
        rotors._replace(lag=rotors.lag * truth.lag_scale),
        nominal.servo,
        nominal.drag * truth.drag_scale,
    )
    shift = Vector(*truth.centre_of_gravity) + Vector(0.0, 0.0, on.pop("hub_height", 0.0))
    rough = Effects(_rotor_effects(nominal, truth.lag_scale, on, seed), _servo_effects(on)) if on else None
    return PlantModel(
        with_centre_of_gravity(airframe, shift),
        plant_hinges(rotors, [_sped_up(hinge, servo_speed) for hinge in hinges]),
        air_for(wind),
        has_ground,
        PlantFaults(filled(rotors.reaction, 1.0)),
        rough,
    )


def _sped_up(hinge: Hinge, speed: float) -> Hinge:
    servo = hinge.servo
    return hinge._replace(
        servo=servo._replace(frequency=servo.frequency * speed, max_rate=servo.max_rate * speed)
    )


def with_centre_of_gravity(airframe: Airframe, shift: Vector) -> Airframe:
    positions = tuple(position - shift for position in airframe.rotors.positions)
    return airframe._replace(rotors=airframe.rotors._replace(positions=positions))


def _rotor_effects(nominal: Airframe, lag_scale: float, on: Mapping[str, float], seed: int) -> RotorEffects:
    rotors, count = nominal.rotors, len(nominal.rotors.positions)
    inches = on["propeller_inches"]
    hover = nominal.body.mass * nominal.body.gravity / count
    if rotors.mounts:  # canted rotors work against one another
        hover = sum(map(abs, solve_thrusts(rotors, Wrench(hover), 0.0)))
    diameter = inches * _INCH or sum(math.hypot(x, y) for x, y, _ in rotors.positions) / count
    ranks = generator(seed, Stream.MOTORS).permutation(np.linspace(-1.0, 1.0, count))
    spin_up = on["spin_up"] or (max(rotors.lag, 1e-3) if on["spin_down"] else 0.0)
    return RotorEffects(
        on["inflow"],
        on["rotor_drag"],
        on["flapping"],
        on["ground_effect"] * diameter / 2.0,
        spin_up * lag_scale,
        (on["spin_down"] or spin_up) * lag_scale,
        per_rotor(1.0 + on["motor_spread"] * ranks),
        rotors.curve + on["curve_error"],
        _TEN_INCH_INERTIA * (inches / 10.0) ** 5,
        hover,
        math.tau * math.sqrt(hover / (_THRUST_COEFFICIENT * _AIR_DENSITY * diameter**4)),
        on["battery_sag"],
        on["battery_drain"],
        on["vibration"],
        on["gyro_vibration"],
        on["vibration_averaged"],
    )


def _servo_effects(on: Mapping[str, float]) -> ServoEffects:
    return ServoEffects(
        math.radians(on["servo_backlash_deg"]),
        on["servo_gain_error"],
        math.radians(on["servo_offset_deg"]),
        1.0 / on["servo_pulse_rate"] if on["servo_pulse_rate"] else 0.0,
        on["mount_inertia"],
    )
