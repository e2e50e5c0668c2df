"""Builds the true vehicle from a scenario's tables."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gacore import Servo, Vector
from gacore.airframe_model import AirframeModel
from gacore.geometry import with_rotors, with_servos
from gacore.hinge_allocation import exact_hover
from gacore.jit import Items
from hil.plant.dynamics import PlantFaults, PlantModel
from hil.plant.effects import Effects, RotorEffects, ServoEffects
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
    nominal: AirframeModel,
    truth: TruthTable,
    wind: Wind,
    has_ground: bool = True,
    effects: Mapping[str, float] | None = None,
    seed: int = 1,
) -> PlantModel:
    """The vehicle as it really is, in its air. `effects` is what `TruthTable.effects` gives."""
    body, geometry, on = nominal.body, nominal.geometry, defaultdict(float, effects or {})
    servo_speed = truth.servo_speed_scale * (1.0 - on.pop("servo_slowness", 0.0))
    airframe = AirframeModel(
        body._replace(mass=body.mass * truth.mass_scale, inertia=body.inertia * truth.inertia_scale),
        with_servos(
            geometry._replace(lag=geometry.lag * truth.lag_scale), lambda one: _sped_up(one, servo_speed)
        ),
        nominal.servo,
        nominal.drag * truth.drag_scale,
    )
    shift = Vector(*truth.centre_of_gravity) + Vector(0.0, 0.0, on.pop("hub_height", 0.0))
    are_on = bool(on)
    return PlantModel(
        with_centre_of_gravity(airframe, shift),
        air_for(wind),
        has_ground,
        PlantFaults(Items([1.0] * len(geometry.rotors)), Items.of([1.0] * len(geometry.hinges), 1.0)),
        Effects(_rotor_effects(nominal, truth, on, seed), _servo_effects(on), are_on),
    )


def _sped_up(servo: Servo, speed: float) -> Servo:
    return servo._replace(frequency=servo.frequency * speed, max_rate=servo.max_rate * speed)


def with_centre_of_gravity(airframe: AirframeModel, shift: Vector) -> AirframeModel:
    if not any(shift):
        return airframe
    moved = with_rotors(airframe.geometry, lambda rotor: rotor._replace(position=rotor.position - shift))
    return airframe._replace(geometry=moved)


def _rotor_effects(
    nominal: AirframeModel, truth: TruthTable, on: Mapping[str, float], seed: int
) -> RotorEffects:
    geometry, count = nominal.geometry, len(nominal.geometry.rotors)
    inches = on["propeller_inches"]
    hover = sum(map(abs, exact_hover(nominal))) / count  # canted rotors work against one another
    diameter = inches * _INCH or sum(math.hypot(x, y) for x, y, _ in geometry.positions) / count
    spread = on["motor_spread"]
    ranks = (
        generator(seed, Stream.MOTORS).permutation(np.linspace(-1.0, 1.0, count))
        if spread
        else np.zeros(count)
    )
    spin_up = on["spin_up"] or (max(geometry.lag, 1e-3) if on["spin_down"] else 0.0)
    return RotorEffects(
        on["inflow"],
        on["rotor_drag"],
        on["flapping"],
        on["ground_effect"] * diameter / 2.0,
        spin_up * truth.lag_scale,
        (on["spin_down"] or spin_up) * truth.lag_scale,
        Items((1.0 + spread * ranks).tolist()),
        geometry.curve + on["curve_error"],
        _TEN_INCH_INERTIA * (inches / 10.0) ** 5,
        hover,
        math.tau * math.sqrt(hover / (_THRUST_COEFFICIENT * _AIR_DENSITY * diameter**4)),
        on["battery_sag"],
        on["battery_drain"],
        on["vibration"],
        on["gyro_vibration"],
        float(not truth.vibration_aliases),
    )


def _servo_effects(on: Mapping[str, float]) -> ServoEffects:
    return ServoEffects(
        math.radians(on["servo_backlash_deg"]),
        on["servo_gain_error"],
        math.radians(on["servo_offset_deg"]),
        1.0 / on["servo_pulse_rate"] if on["servo_pulse_rate"] else 0.0,
        on["mount_inertia"],
    )
