"""The stand-in's arming, modes and failsafe, and the controllers that they choose between."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gacore import (
    E3,
    STANDARD_GRAVITY,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    State,
    Vector,
    to_euler,
)
from gacore.jit import Kernel, Slots
from gacore.limits import clamp
from gacore.motors import throttle_for
from hil.errors import AutopilotError
from hil.parameters.settings import STICKS_OVERRIDE_OFFBOARD
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoInputs
from hil.standin.defaults import STOCK
from hil.standin.position_loop import PositionSetpoint, position_loop_for, step_position_loop
from hil.standin.rate_loop import RateLoopState, rate_loop_for, step_rate_loop
from hil.standin.xrce_client import ControlMode

_ALIGNED_AFTER = 2.0
"""Seconds of sensor data before it arms, as an estimator would need."""
_SENSOR_TIMEOUT, _POSE_TIMEOUT = 1.0, 0.4
_RAMP_SPEED = 3.0
"""The thrust rises in a third of `MPC_TKO_RAMP_T`. PX4 ramps the climb, and lifts off more gently still."""
_HOVER_LEARNING = 0.5
_STICK_MOVEMENT = 300
"""Of the 1000 to each side."""
_TERMINATE_ON_LOSS = 6
_CONTROL_MODE_PERIOD = 0.5
_POSITION_LOOP, _RATE_LOOP = Kernel(step_position_loop), Kernel(step_rate_loop)


class RateSetpoint(NamedTuple):
    """Body rates and a thrust, from Offboard."""

    rate: Bivector = ZERO_BIVECTOR
    """NaN stands for the measured one."""
    thrust: float = 0.0
    sideways: tuple[float, float] = (0.0, 0.0)
    """The thrust's x and y."""


class DirectActuators(NamedTuple):
    """What asks Offboard to leave the motors to us."""


Offboard = PositionSetpoint | RateSetpoint | DirectActuators


class Commander:
    """The stand-in's arming state, flight mode and failsafe, and the controller that each mode runs."""

    def __init__(self, parameters: Mapping[str, Value], on_landing: Callable[[], None]) -> None:
        """`on_landing` is called on entering Land."""
        self.armed = self.airborne = self.failsafe = False
        self._on_landing, self._sticks, self._last_sticks = on_landing, (0, 0, 0, 0), -math.inf
        self.mode = Mode.HOLD
        self.state = State()
        self.thrust = 0.0
        self.has_fought = False
        """Whether a motor command has come while the allocator ran."""
        self.last_fix = self.last_pose = self.last_new_field = -math.inf
        self.warnings: list[str] = []
        self._parameters = parameters
        self._now = 0.0
        self._goal = PositionSetpoint(ZERO_VECTOR, 0.0)
        self.control_mode = ControlMode()
        self.control_mode_at = -math.inf
        self._is_prompted = False
        self._motors: Sequence[float] = ()
        """The throttles of the allocator, or of the last command that named them."""
        self._wants_the_motors = False
        self._offboard: PositionSetpoint | RateSetpoint = RateSetpoint()
        self._last_offboard = -math.inf
        self._still_since = math.inf
        self._ramp = 0.0
        self._integral, self._memory = ZERO_VECTOR, RateLoopState()
        self._position_loop = position_loop_for(parameters)
        try:
            self._rate_loop = rate_loop_for(parameters)
        except AutopilotError:  # a board boots with any geometry, and we say why when it is to arm
            self._rate_loop = rate_loop_for(STOCK)
        self._follow = _POSITION_LOOP.bind(self._position_loop, ZERO_VECTOR, self.state, self._goal, 0.0)
        still = ZERO_BIVECTOR
        self._turn = _RATE_LOOP.bind(
            self._rate_loop, self._memory, still, still, 0.0, 0.0, (0.0, 0.0), self._idle()
        )

    def _idle(self) -> Slots[float]:
        return Slots([0.0] * len(self._rate_loop.firmware.motors))

    @property
    def has_global_position(self) -> bool:
        return self._now - self.last_fix < _SENSOR_TIMEOUT

    @property
    def has_poses(self) -> bool:
        return self._now - self.last_pose < _POSE_TIMEOUT

    @property
    def has_transmitter(self) -> bool:
        return self._now - self._last_sticks < _SENSOR_TIMEOUT

    @property
    def sideways_thrust(self) -> tuple[float, float]:
        """Its own controllers ask for none."""
        if self.mode is Mode.OFFBOARD and isinstance(self._offboard, RateSetpoint):
            return self._offboard.sideways
        return 0.0, 0.0

    @property
    def servo_inputs(self) -> ServoInputs:
        return ServoInputs(*self.sideways_thrust, self._memory.yaw * self._memory.yaw_kept)

    def objections(self) -> list[str]:
        """Why it would not arm now."""
        failing = {
            "ekf2 missing data": self._now < _ALIGNED_AFTER,
            "No GPS fix": not (self.has_global_position or self.has_poses),
            "Compass data is stale": self._parameters["SYS_HAS_MAG"]
            and self._now - self.last_new_field > _SENSOR_TIMEOUT,
            "No offboard signal": self.mode is Mode.OFFBOARD and not self._hears_offboard(),
        }
        return [reason for reason, fails in failing.items() if fails]

    def arm(self) -> bool:
        if not self.armed and not self.objections():
            try:
                self._rate_loop = rate_loop_for(self._parameters)
            except AutopilotError as error:
                self.warnings.append(f"Preflight Fail: {error}")
                return False
            self._position_loop = position_loop_for(self._parameters)
            self._integral, self._memory, self.armed = ZERO_VECTOR, RateLoopState(), True
            self._ramp = 0.0
        return self.armed

    def disarm(self) -> bool:
        self.armed &= self.airborne
        return not self.armed

    def set_mode(self, mode: Mode) -> bool:
        """Change the mode as a pilot does, which ends a failsafe. Returns whether that is allowed."""
        if not self._can_enter(mode) or self.mode is Mode.TERMINATION:
            return False
        self.failsafe = False
        self._enter(mode)
        return True

    def _can_enter(self, mode: Mode) -> bool:
        possible = {
            Mode.TAKEOFF: True,
            Mode.LAND: True,
            Mode.HOLD: self.has_global_position or not self.armed,
            Mode.POSITION: self.has_transmitter,  # it only holds: the sticks do not fly it
            Mode.POSITION_SLOW: self.has_transmitter,
            Mode.OFFBOARD: self._hears_offboard() or not self.armed,
        }
        return possible.get(mode, False)

    def _enter(self, mode: Mode) -> None:
        if mode is not self.mode:
            self.mode, self._still_since = mode, math.inf
            self._goal = self._goal_for(mode)
            if mode is Mode.LAND:
                self._on_landing()

    def take_sticks(self, sticks: tuple[int, int, int, int]) -> None:
        moved = self.has_transmitter and math.dist(sticks, self._sticks) > _STICK_MOVEMENT
        self._sticks, self._last_sticks = sticks, self._now
        bit = STICKS_OVERRIDE_OFFBOARD if self.mode is Mode.OFFBOARD else 1
        if moved and self.armed and int(self._parameters["COM_RC_OVERRIDE"]) & bit:
            self.set_mode(Mode.POSITION)

    def take_setpoint(self, setpoint: Offboard) -> None:
        self._last_offboard = self._now
        self._wants_the_motors = isinstance(setpoint, DirectActuators)
        if not isinstance(setpoint, DirectActuators):
            self._offboard = setpoint

    def take_motors(self, controls: Sequence[float], reversible: int) -> None:
        """A motor that is not `reversible` stops for a negative one, and any for NaN."""
        self._motors = [
            throttle_for(clamp(control, -(reversible >> motor & 1), 1.0), self._parameters["THR_MDL_FAC"])
            for motor, control in enumerate(controls)
        ]
        self.has_fought = self.has_fought or self.control_mode.allocates

    def prompt(self) -> None:
        """Any command makes PX4 choose its controllers again. So does a change of mode, and each 0.5 s."""
        self._is_prompted = True

    def step(self, now: float, gyro: Bivector, thrust_told: float = math.nan) -> Sequence[float]:
        """The motors' throttles. `thrust_told` is the land detector's, while we have them."""
        step, self._now = now - self._now, now
        if self.armed and step > 0.0:
            self._advance_mode()
        in_offboard = self.mode is Mode.OFFBOARD
        is_due = self._is_prompted or now - self.control_mode_at >= _CONTROL_MODE_PERIOD
        if is_due or self.control_mode[:2] != (self.armed, in_offboard):
            self.control_mode_at, self._is_prompted = now, False
            self.control_mode = ControlMode(
                self.armed, in_offboard, not (in_offboard and self._wants_the_motors)
            )
        if not self.armed or step <= 0.0:
            return self._idle()
        if self.control_mode.allocates:
            self._motors = self._allocated(gyro, step)
        elif not math.isnan(thrust_told):
            self.thrust = thrust_told
        return self._motors

    def _allocated(self, gyro: Bivector, step: float) -> Sequence[float]:
        goal = self._offboard if self.mode is Mode.OFFBOARD else self._goal
        if not self.airborne and self.mode in (Mode.HOLD, Mode.LAND):
            self.thrust = 0.0
            return self._idle()
        if isinstance(goal, PositionSetpoint):
            self._integral, rate, self.thrust = self._follow(
                self._position_loop, self._integral, self.state, goal, step
            )
            if self.mode is Mode.TAKEOFF and not self.airborne:
                ramp_time = max(self._parameters["MPC_TKO_RAMP_T"] / _RAMP_SPEED, step)
                self._ramp = min(self._ramp + step / ramp_time, 1.0)
                self.thrust *= self._ramp
                self._integral = self._integral if self._ramp == 1.0 else ZERO_VECTOR
        else:
            rate, self.thrust = gyro if math.isnan(sum(goal.rate)) else goal.rate, goal.thrust
            # As PX4 does, it forgets the wind meanwhile but keeps its estimate of the hover thrust.
            trim = STANDARD_GRAVITY * (1.0 - self.thrust / self._position_loop.hover_thrust)
            self._integral = Vector(
                0.0, 0.0, self._integral.z + (trim - self._integral.z) * step / _HOVER_LEARNING
            )
        self._memory, throttles = self._turn(
            self._rate_loop, self._memory, gyro, rate, self.thrust, step, self.sideways_thrust, self._idle()
        )
        return throttles

    def _hears_offboard(self) -> bool:
        return self._now - self._last_offboard < self._parameters["COM_OF_LOSS_T"]

    def _goal_for(self, mode: Mode) -> PositionSetpoint:
        position, velocity, attitude, _ = self.state
        goal = PositionSetpoint(position + velocity * 0.7, to_euler(attitude).yaw)  # about where it can stop
        if mode is Mode.TAKEOFF:
            above = Vector(position.x, position.y, -float(self._parameters["MIS_TAKEOFF_ALT"]))
            return goal._replace(position=above, fastest_climb=float(self._parameters["MPC_TKO_SPEED"]))
        return goal._replace(position=goal.position + E3 * 1e4) if mode is Mode.LAND else goal

    def _advance_mode(self) -> None:
        height, sinking = -self.state.position.z, self.state.velocity.z
        if self.mode is not Mode.LAND:
            self.airborne |= height > 0.1
        if self.mode is Mode.OFFBOARD and self.thrust == 0.0 and height < 0.05 and abs(sinking) < 0.1:
            self.airborne = False
        if self.mode is Mode.OFFBOARD and not self._hears_offboard():
            self.warnings.append("Failsafe activated: no offboard signal")
            action = int(self._parameters["COM_OBL_RC_ACT"])
            fallbacks = (OFFBOARD_LOSS_ACTIONS.get(action, Mode.HOLD), Mode.HOLD, Mode.LAND)
            self._enter(
                Mode.TERMINATION if action == _TERMINATE_ON_LOSS else next(filter(self._can_enter, fallbacks))
            )
            self.failsafe = True
        elif self.failsafe and self._hears_offboard():  # the pilot's choice was offboard all along
            self.set_mode(Mode.OFFBOARD)
        elif self.mode is Mode.TAKEOFF and self.state.position.z < self._goal.position.z + 0.3:
            self.mode = Mode.HOLD if self.has_global_position else Mode.TAKEOFF
        elif self.mode is Mode.LAND:
            if height < 3.0:
                self._goal = self._goal._replace(fastest_descent=float(self._parameters["MPC_LAND_SPEED"]))
            still = abs(sinking) < 0.1 and height < 0.3
            self._still_since = min(self._still_since, self._now) if still else math.inf
            self.airborne &= self._now - self._still_since < 0.5
            self.armed = self._now - self._still_since < 0.5 + self._parameters["COM_DISARM_LAND"]
            self.failsafe &= self.armed
