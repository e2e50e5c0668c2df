"""Sends the tilt to the servos, by the route that the autopilot is set up for."""

import math
from collections.abc import Mapping

from gacore import Tilts, dot, from_euler, to_quaternion
from hil.parameters.gimbal import AXIS_NAMES
from hil.parameters.servo_curves import HingeCurves, ServoCurves, TiltRoute
from hil.plant.sensors import STEP
from hil.px4.client import Client
from hil.px4.messages import (
    AUTOPILOT_COMPONENT,
    IDENTITY,
    actuator_message,
    gimbal_claim_message,
    gimbal_fields,
)
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoInputs, ServoMix
from hil.px4.wire import mavlink
from hil.scenario.vehicle import Vehicle

_PERIODS = {TiltRoute.ACTUATOR: 0.02, TiltRoute.GIMBAL: 0.008}
"""Between commands while the tilt moves (s). The gimbal module samples them, so it needs fresher ones."""
_MEAN_AGES = {TiltRoute.ALLOCATOR: 0.0, TiltRoute.ACTUATOR: 0.008, TiltRoute.GIMBAL: 0.012}
"""How much older than a setpoint a tilt is on average, when it acts (s)."""
_REPEAT_PERIOD, _CLAIM_PERIOD = 0.1, 0.2


class TiltCommander:
    """Sends `command` (rad) often while it moves, and repeats it while it stands in case one was lost.

    On the allocator it sends nothing itself: each setpoint carries the `servo_inputs`. Only that route has
    the other two tilts.
    """

    def __init__(self, vehicle: Vehicle, client: Client) -> None:
        servo = vehicle.servo
        self.command = 0.0
        self.right = 0.0
        self.twist = 0.0
        self.route: TiltRoute | None = None
        """Nothing is sent before `configure` has set it."""
        self._servo, self._client = servo, client
        self._curves = ServoCurves(servo, TiltRoute.ACTUATOR)
        self._half_ranges: list[float] = []
        self._hinge_curves = HingeCurves(vehicle, TiltRoute.ALLOCATOR)
        self._count = len(vehicle.servos())
        self._shares = vehicle.hinge_shares()
        self._mix: ServoMix | None = None
        self._sent, self._sent_at, self._claimed_at = math.nan, -math.inf, -math.inf

    def configure(self, route: TiltRoute, settings: Mapping[str, Value]) -> None:
        self.route, self._curves = route, ServoCurves(self._servo, route)
        if route is TiltRoute.GIMBAL:
            axes = AXIS_NAMES[: len(self._curves)]
            self._half_ranges = [math.radians(settings[f"MNT_RANGE_{axis}"]) / 2.0 for axis in axes]
        elif route is TiltRoute.ALLOCATOR:
            self._mix = ServoMix(settings, self._count)

    def servo_inputs(self) -> ServoInputs | None:
        """Those of the allocator that stand for the command. None on the other routes."""
        if self._mix is None:
            return None
        return self._mix.inputs(self._hinge_curves.outputs(self.angles()))

    def angles(self) -> tuple[float, ...]:
        """What the command means for each hinge."""
        tilts = Tilts(self.command, self.right, self.twist)
        return tuple(dot(share, tilts) for share in self._shares)

    @property
    def mean_age(self) -> float:
        return _MEAN_AGES[self.route or TiltRoute.ACTUATOR]

    @property
    def in_command(self) -> bool:
        """Whether PX4 passes our tilt on, as far as it tells."""
        return self.route is not TiltRoute.GIMBAL or self._client.gimbal_owner == IDENTITY

    @property
    def rival(self) -> tuple[int, int] | None:
        """Another sender that has taken the gimbal. PX4's own navigator takes it only to level it."""
        owner, autopilot = self._client.gimbal_owner, (self._client.system, AUTOPILOT_COMPONENT)
        return None if self.in_command or owner in ((0, 0), autopilot) else owner

    def level(self) -> None:
        self.command = 0.0
        self.right = 0.0

    def tick(self, now: float) -> None:
        if self.route in _PERIODS:
            period = _REPEAT_PERIOD if abs(self.command - self._sent) < 1e-4 else _PERIODS[self.route]
            if now - self._sent_at > period - STEP / 4.0:
                self.send(now)

    def send(self, now: float) -> None:
        self._sent, self._sent_at = self.command, now
        claim = not self.in_command and now - self._claimed_at >= _CLAIM_PERIOD
        self._claimed_at = now if claim else self._claimed_at
        self._client.outbox += self.frames(self.command, claim)

    def frames(self, tilt: float, claim: bool) -> list[bytes]:
        """The MAVLink frames that command a tilt. With `claim` they first take control of the gimbal."""
        if self.route not in _PERIODS or not self._curves:
            return []
        system, encode, outputs = self._client.system or 0, self._client.encode, self._curves.outputs(tilt)
        if self.route is TiltRoute.ACTUATOR:
            values = [math.nan] * 6  # NaN leaves an actuator alone
            for calibration, output in zip(self._servo.calibrations(), outputs, strict=True):
                values[calibration.actuator - 1] = output
            return [encode(actuator_message(system, values))]
        pitch, roll, yaw, *_ = (
            *(output * half for output, half in zip(outputs, self._half_ranges, strict=True)),
            0.0,
            0.0,
        )
        fields = gimbal_fields(system, to_quaternion(from_euler(roll, pitch, yaw)))
        claims = [encode(gimbal_claim_message(system))] if claim else []
        return [*claims, encode.fields(mavlink.MAVLINK_MSG_ID_GIMBAL_MANAGER_SET_ATTITUDE, *fields)]
