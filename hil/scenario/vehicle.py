"""The vehicle file."""

import logging
import math
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, field_validator, model_validator

import gacore
from gacore import Bivector, Vector, per_rotor
from gacore.airframe import airframe_of
from gacore.airframe_model import AirframeModel
from gacore.geometry import Geometry
from gacore.layout import make_geometry
from gacore.mounts import mounts_of
from gacore.per_rotor import LEAST_ROTORS, MOST_ROTORS
from gacore.tilts import FORWARD_HINGE, FORWARD_TILT
from hil.scenario.controllability import require_flyable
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

LONGEST_DEAD_TIME = 0.3
"""Seconds: twice the longest that has been identified of a tilt servo."""
Pulse = Annotated[Number, Field(ge=800.0, le=2200.0)]
Angle = Annotated[Number, Field(ge=-85.0, le=85.0)]
WideAngle = Annotated[Number, Field(ge=-180.0, le=180.0)]
Below = Annotated[Number, Field(ge=0.1, le=1.0)]
Above = Annotated[Number, Field(ge=1.0, le=10.0)]
MEASURING_ERROR = 0.05
"""How far a swing test may put one moment of inertia past the sum of the other two."""
_UP: Triple = (0.0, 0.0, -1.0)


def _has_a_length(direction: Triple) -> Triple:
    if math.hypot(*direction) < 1e-6:
        raise ValueError("a direction cannot be zero")
    return direction


Direction = Annotated[Triple, AfterValidator(_has_a_length)]


class RotorsTable(Table):
    """A vehicle's `[rotors]` table."""

    positions: Annotated[tuple[Triple, ...], Field(min_length=LEAST_ROTORS, max_length=MOST_ROTORS)]
    """Forward, right and down from the centre of gravity (m), for 3 to 8 rotors in PX4's motor order."""
    reaction: tuple[Number, ...]
    """Reaction torque per thrust (m). Positive for a rotor that turns anticlockwise seen from above."""
    max_thrust: Positive | tuple[Positive, ...]
    """Of each rotor (N): one value for all, or one for each."""
    lag: Annotated[NonNegative, Field(le=1.0)] = 0.03
    """Time constant of the thrust (s)."""
    curve: Share = 0.0
    """c in `thrust / max_thrust = c throttle^2 + (1 - c) throttle`; PX4's `THR_MDL_FAC`."""
    tilting: Annotated[tuple[StrictBool, ...] | None, Since(2)] = None
    """Whether each rotor tilts on `[servo]`. If left out, all do."""
    axes: Annotated[tuple[Direction, ...] | None, Since(3)] = None
    """The direction of each rotor's thrust at zero tilt. If left out, straight up: (0, 0, -1)."""
    reversible: Annotated[StrictBool | tuple[StrictBool, ...], Since(3)] = False
    """Whether a rotor pushes as hard backward: one value for all, or one for each."""
    hinge: Annotated[tuple[Annotated[Whole, Field(ge=0)], ...] | None, Since(3)] = None
    """Which of the `[[hinges]]` carries each rotor, counted from 1. A fixed rotor has 0."""

    @field_validator("hinge", mode="before")
    @classmethod
    def _one_hinge_for_a_rotor(cls, given: Any) -> Any:
        if isinstance(given, list) and any(isinstance(entry, list) for entry in given):
            raise ValueError("a rotor hangs on one hinge; two hinges in series cannot be flown")
        return given

    @model_validator(mode="after")
    def _one_for_each_rotor(self) -> Self:
        for key, values in self:
            if isinstance(values, tuple) and len(values) != len(self.positions):
                raise ValueError(f"{key} has {len(values)} entries, and positions has {len(self.positions)}")
        return self

    def max_thrusts(self) -> tuple[float, ...]:
        """One for each rotor."""
        return (
            self.max_thrust
            if isinstance(self.max_thrust, tuple)
            else (self.max_thrust,) * len(self.positions)
        )

    def reversibles(self) -> tuple[bool, ...]:
        """One for each rotor."""
        return (
            self.reversible
            if isinstance(self.reversible, tuple)
            else (self.reversible,) * len(self.positions)
        )

    def directions(self) -> tuple[Triple, ...]:
        """Of each rotor's thrust at zero tilt, of any length."""
        return self.axes or (_UP,) * len(self.positions)

    def are_plain(self) -> bool:
        """Whether all are upright, equally strong, and push one way only."""
        upright = all(x == y == 0.0 > z for x, y, z in self.directions())
        return upright and len(set(self.max_thrusts())) == 1 and not any(self.reversibles())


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
    delay: Annotated[NonNegative, Field(le=LONGEST_DEAD_TIME), Since(3)] = 0.0
    """Dead time (s), from a pulse until the servo begins to follow it."""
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

    def servo(self) -> gacore.Servo:
        least, most = map(math.radians, self.travel_deg)
        return gacore.Servo(self.frequency, self.damping, self.max_rate, least, most, self.delay)


class HingeTable(ServoTable):
    """One of a vehicle's `[[hinges]]` tables."""

    axis: Direction
    """A positive angle turns right-handed about it, through the rotor's position. Forward is (0, -1, 0)."""
    travel_deg: tuple[WideAngle, WideAngle] = (0.0, 0.0)
    """Least and most angle. Only free hinges are turned further than 85."""

    @model_validator(mode="after")
    def _moves_by_the_allocator(self) -> Self:
        if not any(self.travel_deg):
            raise ValueError("a hinge needs a travel_deg; for a rotor that is fixed, put 0 in rotors.hinge")
        if self.route not in ("auto", "allocator"):
            raise ValueError(f'hinges go by the allocator; only [servo] can take the route "{self.route}"')
        return self


class HingeServo(NamedTuple):
    """One servo, with an output of its own."""

    hinge: int
    """An index into the vehicle's `hinge_tables`."""
    table: ServoTable
    calibration: ServoOutput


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
    hinges: Annotated[list[HingeTable], Since(3)] = Field(default=[], max_length=MOST_ROTORS)
    uncertainty: Annotated[UncertaintyTable, Since(3)] = UncertaintyTable()

    @model_validator(mode="before")
    @classmethod
    def _has_no_wings(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() & {"wing", "wings"}:
            raise ValueError("wings cannot be flown: the model has only a body and its rotors")
        return given

    @model_validator(mode="after")
    def _each_hinge_carries_a_rotor(self) -> Self:
        if self.hinges and (self.servo != ServoTable() or self.rotors.tilting):
            raise ValueError("[[hinges]] and rotors.hinge replace [servo] and rotors.tilting; keep one pair")
        named = set(self.rotors.hinge or ())
        if max(named, default=0) > len(self.hinges):
            raise ValueError(
                f"rotors.hinge names hinge {max(named)}, and there are {len(self.hinges)} [[hinges]]"
            )
        for number in set(range(1, len(self.hinges) + 1)) - named:
            raise ValueError(f"hinge {number} carries no rotor; name it in rotors.hinge")
        return self

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        least, middle, most = sorted(self.inertia)
        excess, rotors = most / (least + middle) - 1.0, self.rotors
        if excess > MEASURING_ERROR:
            raise ValueError(f"no body has this inertia: {most:g} is more than the other two together")
        if excess > 1e-9:
            _warn_of_inertia(most, excess)
        if rotors.tilting and not any(rotors.tilting) and any(self.servo.travel_deg):
            raise ValueError("servo.travel_deg gives a travel, but rotors.tilting has no rotor that tilts")
        airframe = self.airframe_model()
        if airframe.geometry.served.twist and not self.hinges:
            raise ValueError("this vehicle yaws by tilting, so describe its servo under [[hinges]]")
        require_flyable(airframe)
        return self

    def hinge_tables(self) -> list[ServoTable]:
        """`[[hinges]]`, or else `[servo]`, which is a single hinge."""
        return [*self.hinges] or [self.servo]

    def pulse_wait(self) -> float:
        """Seconds for which a command waits on average for the next pulse of the slowest servo."""
        return 0.5 / min(table.pulse_rate for table in self.hinge_tables())

    def hinge_models(self) -> tuple[gacore.Hinge, ...]:
        """One for each of the `hinge_tables`."""
        count = len(self.rotors.positions)
        if not self.hinges:
            carried = tuple(index for index in range(count) if (self.rotors.tilting or [True] * count)[index])
            return (gacore.Hinge(gacore.normal(FORWARD_HINGE), self.servo.servo(), carried),)
        numbers = self.rotors.hinge or ()
        return tuple(
            gacore.Hinge(
                Vector(*hinge.axis) / math.hypot(*hinge.axis),
                hinge.servo(),
                tuple(index for index in range(count) if numbers[index] == number),
            )
            for number, hinge in enumerate(self.hinges, 1)
        )

    def hinge_shares(self) -> list[gacore.Tilts]:
        """How far each of those turns for a radian of each tilt."""
        return [hinge.share for hinge in self.airframe_model().geometry.hinges] or [FORWARD_TILT]

    def servos(self) -> list[HingeServo]:
        """In the order of their outputs. Empty for a vehicle without tilt."""
        return [
            HingeServo(hinge, table, calibration)
            for hinge, table in enumerate(self.hinge_tables())
            for calibration in table.calibrations()
        ]

    def airframe_model(self, gravity: float = gacore.STANDARD_GRAVITY) -> AirframeModel:
        """The vehicle as all that flies it takes it. `[servo]` is a hinge like any other there."""
        table = self.rotors
        hinges = self.hinge_models() if any(self.hinge_tables()[0].travel_deg) else ()
        thrusts = table.max_thrusts()
        positions = tuple(Vector(*position) for position in table.positions)
        rotors = gacore.Rotors(positions, per_rotor(table.reaction), max(thrusts), table.lag, table.curve)
        weight = self.mass * gacore.STANDARD_GRAVITY
        geometry, servo = _geometry(rotors, table.directions(), thrusts, table.reversibles(), hinges, weight)
        body = gacore.Body(self.mass, Bivector(*self.inertia), gravity)
        return AirframeModel(body, geometry, servo or self.servo.servo(), self.drag)

    def airframe(self, gravity: float = gacore.STANDARD_GRAVITY) -> gacore.Airframe:
        """The vehicle for a program of your own."""
        return self.as_airframe(self.airframe_model(gravity))

    def as_airframe(self, model: AirframeModel) -> gacore.Airframe:
        """A model of this vehicle for such a program, which finds `mounts` only where the file needs them."""
        return airframe_of(model, with_mounts=not self.is_plain())

    def is_plain(self) -> bool:
        """Whether the file has plain rotors and no `[[hinges]]`, so that PX4's stock axes describe it."""
        return not self.hinges and self.rotors.are_plain()


@lru_cache(maxsize=16)
def _geometry(*layout: Any) -> tuple[Geometry, gacore.Servo | None]:
    """From the arguments of `make_geometry`, with the servo that stands for all."""
    geometry = make_geometry(*layout)
    hinges = layout[-2]
    return geometry, gacore.common_servo(mounts_of(geometry), hinges) if hinges else None


@cache  # a vehicle is checked many times in a run
def _warn_of_inertia(moment: float, excess: float) -> None:
    logging.getLogger("hil").warning(
        "warning: the inertia %g is %.1f %% more than the other two together. No body has that, but a "
        "measurement may give it, so it is taken as it is",
        moment,
        100.0 * excess,
    )
