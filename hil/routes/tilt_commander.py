"""Sends the tilt to the servos, by the route that the autopilot is set up for."""

import math
from collections.abc import Mapping, Sequence

from gacore import Tilts, dot
from hil.plant.sensors import STEP
from hil.px4.client import Client
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoInputs
from hil.routes.choice import LAST_RESORT
from hil.routes.route import Route, TiltEncoder
from hil.scenario.vehicle import Vehicle

_REPEAT_PERIOD, _CLAIM_PERIOD = 0.1, 0.2


class TiltCommander:
    """Sends `command` (rad) often while it moves, and repeats it while it stands in case one was lost.

    On a route in the thrust vector it sends nothing itself: each setpoint carries the `servo_inputs`. Only
    such a route has the other two tilts.
    """

    def __init__(self, vehicle: Vehicle, client: Client) -> None:
        self.command = 0.0
        self.right = 0.0
        self.twist = 0.0
        self.free_angles: Sequence[float] = ()
        """Each hinge's own, which then count in place of those three."""
        self.route: Route | None = None
        """Nothing is sent before `configure` has set it."""
        self.encoder = TiltEncoder()
        self._vehicle, self._client = vehicle, client
        self._shares = vehicle.hinge_shares()
        self._sent, self._sent_at, self._claimed_at = math.nan, -math.inf, -math.inf
        self._last_asked: tuple[object, ...] = ()
        self._last_inputs: ServoInputs | None = None

    def configure(self, route: Route, settings: Mapping[str, Value]) -> None:
        self.route, self.encoder = route, route.encoder(self._vehicle, settings, self._client)

    def servo_inputs(self) -> ServoInputs | None:
        """What a setpoint must carry for the command, if it carries that."""
        asked = (self.encoder, self.command, self.right, self.twist, self.free_angles)
        if asked != self._last_asked:
            self._last_asked, self._last_inputs = asked, self.encoder.servo_inputs(self.angles())
        return self._last_inputs

    def motor_outputs(self) -> list[float]:
        """What a command to the motors must carry for it, after the rotors' own."""
        return self.encoder.motor_outputs(self.angles())

    def angles(self) -> tuple[float, ...]:
        """What the command means for each hinge."""
        tilts = Tilts(self.command, self.right, self.twist)
        return tuple(self.free_angles or (dot(share, tilts) for share in self._shares))

    @property
    def mean_age(self) -> float:
        return (self.route or LAST_RESORT).mean_age

    @property
    def in_command(self) -> bool:
        return self.encoder.in_command

    def level(self) -> None:
        self.command = 0.0
        self.right = 0.0
        self.free_angles = ()

    def tick(self, now: float) -> None:
        if (moving_period := self.encoder.period) is not None:
            period = _REPEAT_PERIOD if abs(self.command - self._sent) < 1e-4 else moving_period
            if now - self._sent_at > period - STEP / 4.0:
                self.send(now)

    def send(self, now: float) -> None:
        self._sent, self._sent_at = self.command, now
        claim = not self.in_command and now - self._claimed_at >= _CLAIM_PERIOD
        self._claimed_at = now if claim else self._claimed_at
        self._client.outbox += self.encoder.frames(self.command, claim)
