"""The `[controller]` table."""

import math
from functools import lru_cache, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import gacore
from gacore.airframe import model_of
from gacore.airframe_model import AirframeModel
from gacore.control.gyro_loop import GyroFilters
from gacore.free_airframe import freedom_obstacle, with_free_hinges
from gacore.geometry import full_thrust
from gacore.hinge_allocation import WIDEST_PLANNED
from hil.controllers.plug_in import PlugInController
from hil.controllers.policy import MotorPolicyController, PolicyController
from hil.controllers.setup import ControllerSetup
from hil.policy.onnx_file import load_policy
from hil.scenario.default_gains import default_gains, default_observers
from hil.scenario.fields import NonNegative, Number, Positive, Share, Since, Table, Triple
from hil.scenario.plugins import FORMS, PLUG_IN, instantiate, is_policy_file
from hil.scenario.vehicle import Vehicle

LAWS = {law.name.lower(): law for law in gacore.Law}
OF_PX4 = ("px4", "px4-tuned")
BUILT_IN = (*LAWS, *OF_PX4)

Gain = Number | Triple | tuple[Triple, Triple, Triple]
PerAxis = Number | Triple
PaperRow = tuple[Number, Number, Number, Number, Number, Number]

_USUAL = default_observers(None)
_KEPT_BY_A_SUBSTITUTE = {
    "thrust_floor", "thrust_ceiling", "max_lean_deg", "max_rate", "gyro_cutoff", "gyro_notch",
}  # fmt: skip
_MOST_SERVO_LEAD = 0.25
"""As a `twist_share`. A servo that is driven harder rocks the body with its rotor's momentum."""


class GainsTable(Table):
    """The `[controller.gains]` table. A gain that is left out follows the vehicle and the controller."""

    position: Gain | None = None
    """Acceleration per position error (1/s2): one number, one per axis, or a 3 by 3 matrix."""
    velocity: Gain | None = None
    """Acceleration per velocity error (1/s), likewise."""
    attitude: Gain | None = None
    """Angular acceleration per angle (1/s2), likewise, in x, y, z order."""
    rate: Gain | None = None
    """Angular acceleration per rate error (1/s), likewise."""
    position_frequency: PerAxis | None = None
    """Natural frequency (rad/s), in place of `position` and `velocity`."""
    position_damping: PerAxis | None = None
    """Damping ratio for `position_frequency`; 1 if left out."""
    attitude_frequency: PerAxis | None = None
    """Natural frequency (rad/s), in place of `attitude` and `rate`."""
    attitude_damping: PerAxis | None = None
    """Damping ratio for `attitude_frequency`; 1 if left out."""
    k1: tuple[PaperRow, PaperRow, PaperRow] | None = None
    """The paper's 3 by 6 matrix, in place of `position` and `velocity`."""
    k2: tuple[PaperRow, PaperRow, PaperRow] | None = None
    """The paper's 3 by 6 matrix in its order z, x, y, in place of `attitude` and `rate`. Body axes."""
    position_speed: Positive = 1.0
    """Multiplies the position loop's frequency and keeps its damping: one knob for a sweep."""
    attitude_speed: Positive = 1.0
    """Likewise for the attitude loop."""
    axes: Literal["thrust", "body"] = "thrust"
    """`thrust`: the attitude gains tilt with the rotors, so that z stays the weak axis."""

    @model_validator(mode="before")
    @classmethod
    def _one_form_for_each_loop(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key: value for key, value in given.items() if value is not None}
        for loop, forms in GAIN_FORMS.items():
            used = [form for form in forms if given.keys() & form]
            if len(used) > 1:
                names = " and ".join(sorted(given.keys() & form)[0] for form in used)
                raise ValueError(f"{names} both set the {loop} loop; keep one")
            if f"{loop}_damping" in given and f"{loop}_frequency" not in given:
                raise ValueError(f"{loop}_damping needs {loop}_frequency")
        return given

    @model_validator(mode="after")
    def _stable(self) -> Self:
        self.build()
        return self

    @lru_cache(maxsize=16)  # noqa: B019  # a campaign asks for the same gains again and again
    def build(self) -> gacore.Gains:
        plain = default_gains(None) | self.model_dump(exclude_none=True)
        outer: Any = (plain["position"], plain["velocity"])
        inner: Any = (plain["attitude"], plain["rate"])
        if self.position_frequency is not None:
            outer = gacore.by_bandwidth(self.position_frequency, _or_one(self.position_damping))
        if self.attitude_frequency is not None:
            inner = gacore.by_bandwidth(self.attitude_frequency, _or_one(self.attitude_damping))
        if self.k1 is not None:
            outer = gacore.from_paper_k1(self.k1)
        if self.k2 is not None:
            inner = gacore.from_paper_k2(self.k2)
        tilting = self.axes == "thrust" and self.k2 is None
        scaled = [
            np.multiply(gain, speed**power)
            for pair, speed in ((outer, self.position_speed), (inner, self.attitude_speed))
            for gain, power in zip(pair, (2, 1), strict=True)
        ]
        return gacore.make_gains(*scaled, tilting_axes=tilting)

    @staticmethod
    def shown_defaults() -> dict[str, Any]:
        return default_gains(None)

    def left_out(self) -> set[str]:
        """The plain gains that are not named, in their own form or in another."""
        named = self.model_dump(exclude_unset=True, exclude_none=True).keys()
        return {
            key
            for plain, *others in GAIN_FORMS.values()
            if not any(named & form for form in others)
            for key in plain - named
        }


GAIN_FORMS = {
    "position": [{"position", "velocity"}, {"position_frequency", "position_damping"}, {"k1"}],
    "attitude": [{"attitude", "rate"}, {"attitude_frequency", "attitude_damping"}, {"k2"}],
}


def _or_one(damping: PerAxis | None) -> PerAxis:
    return 1.0 if damping is None else damping


class ControllerTable(Table):
    """The `[controller]` table."""

    name: str = "ga"
    """`ga`, `paper`, `se3`, `px4`, `px4-tuned`, or `package.module:Name`, `file.py:Name`, `policy.onnx`."""
    gains: GainsTable = Field(default_factory=GainsTable)
    derivatives: Literal["measurement", "model", "reference"] | None = None
    """Whence the acceleration and jerk come: `reference`, or for `ga` with all gains named `measurement`."""
    force_observer: NonNegative = _USUAL["force_observer"]
    """Bandwidth of the force observer (rad/s); 0 turns it off. Not for `paper` and `se3`."""
    vertical_share: Annotated[Share, Field(gt=0.0), Since(3)] = 1.0
    """The share of that in the vertical. It follows the vehicle if `force_observer` is left out too."""
    torque_observer: NonNegative = _USUAL["torque_observer"]
    """Bandwidth of the torque observer (rad/s), likewise."""
    drift_observer: NonNegative = 4.5
    """Bandwidth (rad/s) for learning how the estimate's position drifts from its velocity, likewise."""
    torque_lag: Annotated[Number, Field(ge=0.005)] = _USUAL["torque_lag"]
    """`ga` drives slower rotors harder, so that their torque follows with this time constant (s)."""
    twist_share: Annotated[Share, Since(2, 1.0)] = 0.25
    """The share about the thrust axis of that, the torque observer and decoupling. More excites rotors."""
    predict: bool = True
    """Predict the state across the link's measured delay. Not for `paper` and `se3`."""
    learn: Annotated[bool, Since(2, False)] = True
    """Learn the thrust's gain, rotor drag, the wind and the real tilt. Not for `paper` and `se3`."""
    smoothing: Annotated[NonNegative, Since(2, 0.0)] = _USUAL["smoothing"]
    """Bandwidth (rad/s) of a filter that keeps vibration out of the observers, likewise; 0 turns it off."""
    thrust_floor: Annotated[Positive, Field(le=0.6)] = 0.4
    """The least upward thrust, as a share of the weight. Real rotors tumble the vehicle at much less."""
    thrust_ceiling: Annotated[Positive, Field(le=1.0)] = 1.0
    """The most thrust, as a share of what the rotors can give. Torque comes first in any case."""
    max_lean_deg: Annotated[Positive, Field(lt=90.0)] = 65.0
    """The widest angle of the thrust from the vertical."""
    max_position_error: Positive = 1.0
    """A larger error (m) counts as this one, which bounds the speed of the return."""
    max_rate: Positive = 15.0
    """The most body rate to ask for (rad/s)."""
    rate: Annotated[Annotated[Number, Field(ge=5.0, le=1000.0)] | None, Since(2)] = None
    """Steps a second of your own controller. If left out, it answers each state before the next is read."""
    options: dict[str, Any] = Field(default={})
    """Keyword arguments for your own controller."""
    torque_path: Annotated[Literal["auto", "motors"], Since(4)] = "auto"
    """`motors` commands them directly, and has default gains of its own. `--torque-path motors` sets it."""
    free_hinges: Annotated[bool, Since(4)] = False
    """On the motors, give each hinge its own angle. If left out, `ga` does to push sideways beyond 50°."""
    gyro_cutoff: Annotated[Number, Field(ge=10.0, le=500.0), Since(4)] = 60.0
    """Of the low-pass filter on the gyro (Hz), where a built-in law commands the motors."""
    gyro_notch: Annotated[tuple[Positive, Positive] | None, Since(4)] = None
    """The frequency and the bandwidth (Hz) of a notch before it, for a frame that resonates."""

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in BUILT_IN and not PLUG_IN.fullmatch(name) and not is_policy_file(name):
            raise ValueError(f"expected one of {', '.join(BUILT_IN)}, {FORMS}, or policy.onnx, not {name!r}")
        return name

    @model_validator(mode="after")
    def _rate_is_for_plug_ins(self) -> Self:
        if self.rate and self.name in BUILT_IN:
            raise ValueError(f'rate is for a controller of your own; "{self.name}" answers each state')
        if self.options and self.is_policy:
            raise ValueError("an ONNX policy takes no options")
        return self

    @model_validator(mode="after")
    def _can_command_motors(self) -> Self:
        if self.commands_motors and self.is_px4:
            raise ValueError(f'"{self.name}" runs inside PX4, so it cannot take the torque path "motors"')
        if self.free_hinges and not self.commands_motors:
            raise ValueError('free_hinges needs the torque path "motors": PX4 moves them in three patterns')
        if self.free_hinges and (self.is_memoryless or self.is_policy):
            raise ValueError(f'"{self.name}" asks for no sideways force, so it cannot have free_hinges')
        if self.gyro_notch and self.gyro_notch[1] > self.gyro_notch[0]:
            raise ValueError("gyro_notch: expected the frequency, and then a bandwidth that is no more")
        return self

    @property
    def commands_motors(self) -> bool:
        return self.torque_path == "motors"

    def gyro_filters(self) -> GyroFilters:
        notch, bandwidth = self.gyro_notch or (0.0, 0.0)
        return GyroFilters(math.tau * self.gyro_cutoff, math.tau * notch, bandwidth / (notch or math.inf))

    @property
    def is_px4(self) -> bool:
        return self.name in OF_PX4

    @property
    def is_policy(self) -> bool:
        return is_policy_file(self.name)

    def step_rate(self) -> float | None:
        """Steps a second, or None for a controller that answers each state. A policy's file may say."""
        return load_policy(self.name).rate(self.rate) if self.is_policy else self.rate

    @property
    def law(self) -> gacore.Law | None:
        """The built-in law of that name, if there is one."""
        return LAWS.get(self.name)

    @property
    def is_memoryless(self) -> bool:
        """A built-in law that takes nothing from the observers."""
        return self.law is not None and not self.law.compensates

    def for_vehicle(self, vehicle: Vehicle, pushes_sideways: bool = False) -> Self:
        """The same, with all that was left out derived for this vehicle, and for what it is to do."""
        left_out = self.gains.left_out()
        is_free = self._has_free_hinges(vehicle, pushes_sideways)
        derived = default_gains(vehicle, self.is_memoryless, self.commands_motors, is_free)
        defaults: dict[str, Any] = default_observers(vehicle, self.commands_motors, is_free)
        defaults["free_hinges"] = is_free
        if left_out and not self.is_memoryless:
            defaults["derivatives"] = "reference"
        if "force_observer" in self.model_fields_set:
            del defaults["vertical_share"]
        defaults = {key: value for key, value in defaults.items() if key not in self.model_fields_set}
        gains = self.gains.with_defaults({key: derived[key] for key in left_out})
        return self.with_defaults(defaults | {"gains": gains})

    def _has_free_hinges(self, vehicle: Vehicle, pushes_sideways: bool) -> bool:
        """Raises `ValueError` if they are asked for and cannot be had."""
        if "free_hinges" not in self.model_fields_set:
            if not (pushes_sideways and self.commands_motors and self.law is gacore.Law.GA):
                return False
            # The patterns keep more margin, so they stay where they can use the whole travel.
            geometry = vehicle.airframe_model().geometry
            travel = max(
                (max(one.servo.max_angle, -one.servo.min_angle) for one in geometry.hinges), default=0.0
            )
            return travel > WIDEST_PLANNED + 1e-6 and not freedom_obstacle(geometry)
        if self.free_hinges and (obstacle := freedom_obstacle(vehicle.airframe_model().geometry)):
            raise ValueError(f"controller.free_hinges: {obstacle}")
        return self.free_hinges

    @property
    def may_name_angles(self) -> bool:
        """Whether its hinges may leave their patterns, as those of a user's controller on the motors may."""
        return self.free_hinges or (self.commands_motors and self.law is None)

    def modelled(self, airframe: AirframeModel) -> AirframeModel:
        """The airframe as this controller moves its hinges."""
        return with_free_hinges(airframe) if self.free_hinges else airframe

    def on_the_rate_loop(self, vehicle: Vehicle) -> "ControllerTable":
        """`ga` within the same envelope, for a flight whose free hinges have lost their link."""
        return ControllerTable(**self.model_dump(include=_KEPT_BY_A_SUBSTITUTE)).for_vehicle(vehicle)

    def gentle(self, vehicle: Vehicle) -> "ControllerTable":
        """`ga` within the same envelope, so slow that it flies a vehicle far unlike its file."""
        usual = default_observers(vehicle)
        table = ControllerTable(
            gains=GainsTable(position_speed=0.45, attitude_speed=0.6),
            force_observer=usual["force_observer"] / 3.0,
            torque_observer=usual["torque_observer"] / 2.0,
            torque_lag=usual["torque_lag"] * 2.0,
            **self.model_dump(include=_KEPT_BY_A_SUBSTITUTE | {"torque_path", "free_hinges"}),
        )
        return table.for_vehicle(vehicle)

    def for_a_rescue(self, vehicle: Vehicle) -> ControllerSetup:
        """`ga` for a vehicle that has lost a part. It holds the attitude firmly, and the place loosely."""
        usual = default_observers(vehicle)
        airframe = vehicle.airframe_model()
        # Canted rotors yaw hard as they near the ground unevenly, and keep their quick observer for that.
        twist_share = 0.25 if airframe.geometry.served.twist else usual.get("twist_share", 0.25)
        table = ControllerTable(
            gains=GainsTable(position_speed=0.45, attitude_speed=0.75),
            force_observer=usual["force_observer"] / 3.0,
            vertical_share=1.0,
            torque_observer=usual["torque_observer"] * 0.7,
            torque_lag=usual["torque_lag"] * 1.7,
            twist_share=twist_share,
            learn=False,
            max_lean_deg=30.0,
            max_position_error=0.5,
        ).for_vehicle(vehicle)
        # The allocation finds where the force points, so the law asks for none sideways.
        setup = table.resolved(
            airframe._replace(geometry=airframe.geometry._replace(side_reach=0.0)), vehicle
        )
        return setup._replace(observers=setup.observers._replace(watch_servo=False))

    def resolved(self, airframe: AirframeModel, vehicle: Vehicle) -> ControllerSetup:
        """The plain values that a flight takes. `airframe` is a model of the `vehicle`."""
        for_a_plug_in = vehicle.as_airframe(airframe)
        airframe = self.modelled(airframe)
        build = partial(self._build, airframe, for_a_plug_in)
        observers = self.observers(airframe, exact_state=False)
        tuning, most_thrust = self.tuning(airframe), self.most_thrust(airframe)
        return ControllerSetup(airframe, self.law, tuning, observers, most_thrust, self.gyro_filters(), build)

    def build(self, airframe: gacore.Airframe) -> gacore.Controller:
        """The controller itself: a built-in law, or the user's."""
        return self._build(model_of(airframe), airframe)

    def _build(self, model: AirframeModel, for_a_plug_in: gacore.Airframe) -> gacore.Controller:
        tuning = self.tuning(model)
        if self.law is not None:
            return gacore.CompiledController(self.law, model, tuning)
        if self.is_policy:
            policy = load_policy(self.name)
            if policy.acts_on_motors:
                policy.require_motors(model.geometry, self.commands_motors)
                return MotorPolicyController(policy, model, tuning, policy.rate(self.rate))
            return PolicyController(policy, model, tuning, policy.rate(self.rate))
        return PlugInController(
            instantiate(self.name, for_a_plug_in, **self.options), model, tuning, self.rate
        )

    def most_thrust(self, airframe: gacore.Airframe | AirframeModel) -> float:
        """The thrust (N) that `thrust_ceiling` allows."""
        return self.thrust_ceiling * full_thrust(model_of(airframe).geometry)

    def tuning(self, airframe: gacore.Airframe | AirframeModel) -> gacore.Tuning:
        airframe = model_of(airframe)
        body = airframe.body
        envelope = gacore.Envelope(
            thrust_floor=self.thrust_floor * body.gravity,
            thrust_ceiling=self.most_thrust(airframe) / body.mass,
            lean=math.radians(self.max_lean_deg),
            position_error=self.max_position_error,
            rate=self.max_rate,
            # The knees of the limits give spikes, which would take thrust from a recovery.
            angular_acceleration=_modest_torque(airframe) / max(body.inertia[:2]),
        )
        source = {
            "measurement": gacore.FROM_MEASUREMENT,
            "model": gacore.FROM_MODEL,
            "reference": gacore.FROM_REFERENCE,
            None: gacore.FROM_REFERENCE if self.is_memoryless else gacore.FROM_MEASUREMENT,
        }[self.derivatives]
        twist_share = min(self.twist_share, _MOST_SERVO_LEAD if airframe.geometry.served.twist else 1.0)
        return gacore.Tuning(self.gains.build(), envelope, source, self.torque_lag, twist_share)

    def observers(self, airframe: gacore.Airframe | AirframeModel, exact_state: bool) -> gacore.Observers:
        if self.is_memoryless:
            # These cancel nothing. The filter only measures the acceleration, where that is asked for.
            return gacore.Observers(
                force_bandwidth=math.inf if exact_state else 20.0, watch_servo=not exact_state
            )
        airframe = model_of(airframe)
        geometry, body = airframe.geometry, airframe.body
        return gacore.Observers(
            self.force_observer,
            self.torque_observer,
            max_push=2.0 * geometry.max_thrust / body.mass,
            max_torque=2.0 * _modest_torque(airframe),
            drift_bandwidth=self.drift_observer,
            predict=self.predict,
            learn=self.learn and not exact_state,
            watch_servo=not exact_state,
            smoothing=self.smoothing or math.inf,
            twist_share=self.twist_share,
            vertical_share=self.vertical_share,
        )


def _modest_torque(airframe: AirframeModel) -> float:
    """About a fifth of what the rotors can give."""
    geometry = airframe.geometry
    arms = sorted(math.hypot(x, y) for x, y, _ in geometry.positions)
    return 0.3 * geometry.max_thrust * arms[-4:][0] * (len(arms) / 4.0)
