"""The `[truth]` table: how the simulated vehicle differs from its file. The controller is told none of it."""

import math
from typing import Annotated

from pydantic import Field

from gacore import STANDARD_GRAVITY
from hil.scenario.fields import ZEROS, NonNegative, Number, Since, Table, Triple
from hil.scenario.vehicle import Vehicle

Scale = Annotated[Number, Field(ge=0.01, le=100.0)]
Amount = Annotated[NonNegative, Field(le=100.0)]
Fraction = Annotated[NonNegative, Field(le=0.9)]
Lag = Annotated[Number, Field(ge=0.001, le=1.0)]
_NEW = Since(2)


class TruthTable(Table):
    """The `[truth]` table."""

    mass_scale: Scale = 1.0
    """True mass over the vehicle file's."""
    inertia_scale: Scale = 1.0
    """Likewise for the inertia."""
    drag_scale: Annotated[NonNegative, Field(le=100.0)] = 1.0
    """Likewise for the drag."""
    lag_scale: Scale = 1.0
    """Likewise for the rotors' time constants."""
    servo_speed_scale: Scale = 1.0
    """Likewise for the servo's frequency and rate limit."""
    centre_of_gravity: Triple = ZEROS
    """Its true place: forward, right and down from where the vehicle file has it (m)."""
    rough: Annotated[bool, _NEW] = False
    """The keys below, where left out, take the realistic values of docs/plant.md. Otherwise they are off."""
    inflow: Annotated[Amount | None, _NEW] = None
    """Thrust that a rotor at hover speed loses for each m/s of air through it (N)."""
    rotor_drag: Annotated[Amount | None, _NEW] = None
    """Drag of a rotor at hover speed for each m/s of air across it (N)."""
    flapping: Annotated[Amount | None, _NEW] = None
    """The moment with which that air tips the rotor back, likewise (N m)."""
    hub_height: Annotated[Annotated[Number, Field(ge=-1.0, le=1.0)] | None, _NEW] = None
    """Of the hubs and their hinges, above where the vehicle file has them (m)."""
    ground_effect: Annotated[bool | None, _NEW] = None
    """More thrust near the ground."""
    spin_up: Annotated[Lag | None, _NEW] = None
    """Time constant of a rotor's speed as it rises (s), in place of the file's lag of the thrust."""
    spin_down: Annotated[Lag | None, _NEW] = None
    """Likewise as it falls."""
    motor_spread: Annotated[Fraction | None, _NEW] = None
    """One motor gives this share more thrust, one this much less. The seed picks them."""
    curve_error: Annotated[Annotated[Number, Field(ge=-0.5, le=0.5)] | None, _NEW] = None
    """Added to the vehicle's `rotors.curve`."""
    propeller_inches: Annotated[Annotated[Number, Field(ge=1.0, le=80.0)] | None, _NEW] = None
    """Diameter. It gives the rotors their inertia, and with that spin-up and gyroscopic torque."""
    mount_inertia: Annotated[Amount | None, _NEW] = None
    """Of all that tilts, about the hinges (kg m2). The fuselage takes its reaction."""
    battery_sag: Annotated[Fraction | None, _NEW] = None
    """The share of thrust that is lost at full power."""
    battery_drain: Annotated[Fraction | None, _NEW] = None
    """The share that is lost for good, once the energy of a minute's hover is used."""
    vibration: Annotated[Amount | None, _NEW] = None
    """What each axis of the accelerometer feels of the rotors in a hover (m/s2 RMS)."""
    gyro_vibration: Annotated[Amount | None, _NEW] = None
    """Likewise for the gyro (rad/s RMS)."""
    vibration_averaged: Annotated[bool | None, Since(3)] = None
    """Each IMU sample is the mean over its 4 ms, as a board's driver makes it. `false` makes it alias."""
    servo_backlash_deg: Annotated[Amount | None, _NEW] = None
    """The whole play between the servo and the mounts."""
    servo_gain_error: Annotated[Annotated[Number, Field(ge=-1.0, le=1.0)] | None, _NEW] = None
    """The servo turns this share more than it is told."""
    servo_offset_deg: Annotated[Annotated[Number, Field(ge=-45.0, le=45.0)] | None, _NEW] = None
    """Its angle when it is told zero."""
    servo_pulse_rate: Annotated[Annotated[NonNegative, Field(le=1000.0)] | None, _NEW] = None
    """It takes a new command this many times a second. 0 is at once."""
    servo_slowness: Annotated[Fraction | None, _NEW] = None
    """The share of its frequency and rate limit that it lacks."""

    @property
    def vibration_aliases(self) -> bool:
        return self.vibration_averaged is False

    def effects(self, vehicle: Vehicle) -> dict[str, float]:
        """The effects that are on, by their keys."""
        rough = rough_set(vehicle)
        given = {key: value for key in rough if (value := getattr(self, key)) is not None}
        return {key: float(value) for key, value in ((rough if self.rough else {}) | given).items() if value}


def rough_set(vehicle: Vehicle) -> dict[str, float]:
    """Realistic effects, which follow the vehicle's size."""
    positions, lag = vehicle.rotors.positions, vehicle.rotors.lag
    hover = vehicle.mass * STANDARD_GRAVITY / len(positions)
    arm = sum(math.hypot(x, y) for x, y, _ in positions) / len(positions)
    return {
        "inflow": 0.035 * hover,
        "rotor_drag": 0.035 * hover,
        "flapping": 0.002 * hover * arm,
        "hub_height": 0.13 * arm,
        "ground_effect": True,
        "spin_up": 1.6 * lag,
        "spin_down": 2.2 * lag,
        "motor_spread": 0.04,
        "curve_error": 0.07,
        "propeller_inches": 173.0 * arm / max(len(positions), 4),
        "mount_inertia": 0.03 * vehicle.inertia[1],
        "battery_sag": 0.06,
        "battery_drain": 0.06,
        "vibration": 1.5,
        "gyro_vibration": 0.07,
        "servo_backlash_deg": 1.5,
        "servo_gain_error": 0.06,
        "servo_offset_deg": 1.5,
        "servo_pulse_rate": 50.0,
        "servo_slowness": 0.25,
    }
