"""The vehicle file."""

import logging
import math
from functools import cache, lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

import gacore
from gacore import Bivector, Vector, per_rotor
from gacore.per_rotor import LEAST_ROTORS, MOST_ROTORS
from hil.scenario.controllability import RotorLayout, require_flyable
from hil.scenario.fields import (
    FORMAT_VERSION,
    FormatVersion,
    NonNegative,
    Number,
    ParameterName,
    Positive,
    PositiveTriple,
    Share,
    Since,
    Table,
    Triple,
    Whole,
)

Pulse = Annotated[Number, Field(ge=800.0, le=2200.0)]
Angle = Annotated[Number, Field(ge=-85.0, le=85.0)]
Below = Annotated[Number, Field(ge=0.1, le=1.0)]
Above = Annotated[Number, Field(ge=1.0, le=10.0)]
_MEASURING_ERROR = 0.05
"""How far a swing test may put one moment of inertia past the sum of the other two."""


class RotorsTable(Table):
    """A vehicle's `[rotors]` table."""

    positions: Annotated[tuple[Triple, ...], Field(min_length=LEAST_ROTORS, max_length=MOST_ROTORS)]
    """Forward, right and down from the centre of gravity (m), for 4 to 8 rotors in PX4's motor order."""
    reaction: tuple[Number, ...]
    """Reaction torque per thrust (m). Positive for a rotor that turns anticlockwise seen from above."""
    max_thrust: Positive
    """Of each rotor (N)."""
    lag: Annotated[NonNegative, Field(le=1.0)] = 0.03
    """Time constant of the thrust (s)."""
    curve: Share = 0.0
    """c in `thrust / max_thrust = c throttle^2 + (1 - c) throttle`; PX4's `THR_MDL_FAC`."""
    tilting: Annotated[tuple[StrictBool, ...] | None, Since(2)] = None
    """Whether each rotor tilts. If left out, all do."""

    @model_validator(mode="after")
    def _one_for_each_rotor(self) -> Self:
        for key, values in (("reaction", self.reaction), ("tilting", self.tilting)):
            if values is not None and len(values) != len(self.positions):
                raise ValueError(f"{key} has {len(values)} entries, and positions has {len(self.positions)}")
        return self


class ServoOutput(Table):
    """One servo's calibration."""

    actuator: Annotated[Whole, Field(ge=1, le=6)]
    """Its number in "Peripheral via Actuator Set". The other routes take the servos in the order listed."""
    angles_deg: list[Number] = Field(min_length=2, max_length=200)
    """Measured rotor angles, rising. Straight lines join them."""
    values: list[Annotated[Number, Field(ge=-1.0, le=1.0)]]
    """The output (-1 to 1) at each angle, all rising or all falling."""

    @model_validator(mode="after")
    def _one_to_one(self) -> Self:
        if len(self.values) != len(self.angles_deg):
            raise ValueError("angles_deg and values must be equally long")
        steps = np.diff(self.values)
        if not (np.diff(self.angles_deg) > 0).all() or not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError("angles_deg must rise, and values must all rise or all fall")
        return self


class ServoTable(Table):
    """A vehicle's `[servo]` table."""

    frequency: Annotated[Positive, Field(le=1000.0)] = 40.0
    """Natural frequency (rad/s)."""
    damping: Positive = 0.8
    """Damping ratio."""
    max_rate: Positive = 3.0
    """Fastest turn (rad/s)."""
    travel_deg: tuple[Angle, Angle] = (0.0, 0.0)
    """Least and most tilt; positive tips the thrust forward. Both zero for a vehicle without tilt."""
    outputs: list[ServoOutput] = Field(default=[], max_length=6)
    """One calibration for each servo. With none, actuator 1 is linear, with 1 at the widest angle."""
    pulse_rate: Annotated[Whole, Field(ge=40, le=400), Since(2)] = 50
    """The most pulses a second that the servo takes: 50 for an analogue one, often 333 for a digital one."""
    pulse_range_us: Annotated[tuple[Pulse, Pulse] | None, Since(2)] = None
    """The pulses for the outputs -1 and 1. If left out: 1000 and 2000, or an actuator output's own range."""
    route: Annotated[Literal["auto", "allocator", "gimbal", "actuator"], Since(2)] = "auto"
    """The tilt's route, which `params` and a simulation set up. `auto` takes the first that can serve."""
    timers: Annotated[dict[ParameterName, list[Whole]], Since(2)] = Field(default={})
    """The outputs on the servo's timer, for a board unknown to `params`: `PWM_MAIN_TIM1 = [5, 6]`."""

    @model_validator(mode="after")
    def _covers_its_travel(self) -> Self:
        least, most = self.travel_deg
        if not least <= 0.0 <= most:
            raise ValueError("travel_deg must include zero, the tilt at which PX4 flies")
        if self.pulse_range_us and not self.pulse_range_us[0] <= 1400 <= 1600 <= self.pulse_range_us[1]:
            raise ValueError(
                "PX4 needs pulse_range_us to start at 1400 or below, and to end at 1600 or above"
            )
        if len({output.actuator for output in self.outputs}) < len(self.outputs):
            raise ValueError("two outputs name the same actuator")
        for output in self.outputs:
            if output.angles_deg[0] > least or output.angles_deg[-1] < most:
                raise ValueError(f"the calibration of actuator {output.actuator} does not cover travel_deg")
        return self

    def calibrations(self) -> list[ServoOutput]:
        """Each servo's calibration. Empty for a vehicle without tilt."""
        widest = max(abs(angle) for angle in self.travel_deg)
        if widest == 0.0:
            return []
        return self.outputs or [ServoOutput(actuator=1, angles_deg=[-widest, widest], values=[-1.0, 1.0])]


class UncertaintyTable(Table):
    """A vehicle's `[uncertainty]` table: how far the truth may be from the file. The margins cover it."""

    least_inertia: tuple[Below, Below, Below] = (0.75, 0.75, 0.75)
    """The least that each moment may be, as a share of the file's."""
    most_inertia: tuple[Above, Above, Above] = (1.25, 1.25, 1.25)
    """The most, likewise."""
    most_lag: Above = 1.3
    """The most that `rotors.lag` may be, likewise."""


class Vehicle(Table):
    """The vehicle file."""

    format_version: FormatVersion = FORMAT_VERSION
    """Version of the vehicle format."""
    description: str = ""
    """Free text."""
    mass: Positive
    """Take-off mass (kg)."""
    inertia: PositiveTriple
    """Principal moments about forward, right and down (kg m2)."""
    drag: NonNegative = 0.0
    """The drag is `drag * airspeed^2` newtons."""
    rotors: RotorsTable
    servo: ServoTable = ServoTable()
    uncertainty: Annotated[UncertaintyTable, Since(3)] = UncertaintyTable()

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        least, middle, most = sorted(self.inertia)
        excess, rotors = most / (least + middle) - 1.0, self.rotors
        if excess > _MEASURING_ERROR:
            raise ValueError(f"no body has this inertia: {most:g} is more than the other two together")
        if excess > 1e-9:
            _warn_of_inertia(most, excess)
        if rotors.tilting and not any(rotors.tilting) and any(self.servo.travel_deg):
            raise ValueError("servo.travel_deg gives a travel, but rotors.tilting has no rotor that tilts")
        tilting = rotors.tilting or [True] * len(rotors.positions)
        layout = tuple(rotors.positions), tuple(rotors.reaction), tuple(tilting)
        _require_flyable(layout, self.servo.travel_deg, self.mass, rotors.max_thrust)
        return self

    def airframe(self, gravity: float = gacore.STANDARD_GRAVITY) -> gacore.Airframe:
        rotors, servo = self.rotors, self.servo
        positions = tuple(Vector(*position) for position in rotors.positions)
        some = per_rotor(rotors.tilting) if rotors.tilting and len(set(rotors.tilting)) > 1 else None
        return gacore.Airframe(
            gacore.Body(self.mass, Bivector(*self.inertia), gravity),
            gacore.Rotors(
                positions,
                per_rotor(rotors.reaction),
                rotors.max_thrust,
                rotors.lag,
                rotors.curve,
                tilting=some,
            ),
            gacore.Servo(
                servo.frequency, servo.damping, servo.max_rate, *map(math.radians, servo.travel_deg)
            ),
            self.drag,
        )


@cache  # a vehicle is checked many times in a run
def _warn_of_inertia(moment: float, excess: float) -> None:
    logging.getLogger("hil").warning(
        "warning: the inertia %g is %.1f %% more than the other two together. No body has that, but a "
        "measurement may give it, so it is taken as it is",
        moment,
        100.0 * excess,
    )


@lru_cache(maxsize=16)  # a campaign checks the same vehicle again and again
def _require_flyable(
    layout: tuple[tuple[object, ...], ...], travel_deg: tuple[float, float], mass: float, max_thrust: float
) -> None:
    least, most = map(math.radians, travel_deg)
    arrays = RotorLayout(*(np.array(part, float) for part in layout))
    require_flyable(arrays, (least, most), mass * gacore.STANDARD_GRAVITY, max_thrust)
