"""The accelerations that the logged commands should give, for any number of rotors."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gacore.hinge_allocation import exact_hover
from gacore.mounts import mounts_of
from hil.identification.windows import SMOOTH, STEP, FlightWindows
from hil.scenario import Vehicle
from hil.telemetry.report.ulog_reader import Array

Values = Mapping[str, float]
AXES = ("roll", "pitch", "yaw")
_ROTORS = ("thrust", "exponent", "lag", "lag_power", "lag_skew", "delay")
_SERVO = ("servo_frequency", "servo_gain", "servo_offset", "servo_delay", "backlash")


class Unknown(NamedTuple):
    """What is believed of a number before the fit. It only matters where the log says nothing."""

    start: float
    spread: float
    least: float = -math.inf
    most: float = math.inf


def hover_thrust_of_strongest(vehicle: Vehicle) -> float:
    """What the strongest rotor gives (N) at the rotors' mean share of full thrust in a hover."""
    airframe = vehicle.airframe_model()
    return float(np.abs(np.divide(exact_hover(airframe), airframe.geometry.strengths)).mean())


class VehicleDynamics:
    """A vehicle's mass and geometry, with all else unknown.

    Thrust is in shares of the weight, and lengths in mean arms, so that one set of beliefs suits any size.
    """

    def __init__(self, vehicle: Vehicle, windows: FlightWindows) -> None:
        self.vehicle = vehicle
        self._positions, self._reaction = (
            np.array(vehicle.rotors.positions),
            np.array(vehicle.rotors.reaction),
        )
        self.count = len(self._positions)
        airframe = vehicle.airframe_model()
        mounts = mounts_of(airframe.geometry)
        self.servo = airframe.servo
        self.pulse_rate = min(table.pulse_rate for table in vehicle.hinge_tables())
        self._strength = np.array(mounts.strength)
        # A turned thrust axis is `along + across cos(angle) + turned sin(angle)`, by axis and then rotor.
        upright, planes = np.array(mounts.axes), np.array(mounts.hinges)
        along = np.where(
            planes.any(axis=1, keepdims=True), planes * (planes * upright).sum(1, keepdims=True), upright
        )
        self._along, self._across, self._turned = (
            part.T[:, None, :, None] for part in (along, upright - along, np.cross(planes, upright))
        )
        hinges = vehicle.hinge_models()
        self._planes = np.array([hinge.axis for hinge in hinges])
        carriers = {rotor: index for index, hinge in enumerate(hinges) for rotor in hinge.rotors}
        self._carriers = [carriers.get(rotor, 0) for rotor in range(self.count)] if len(hinges) > 1 else [0]
        self.arm = float(np.hypot(*self._positions[:, :2].T).mean())
        self.hover_thrust = hover_thrust_of_strongest(vehicle)
        self.throttle = float(np.abs(windows.throttles).mean())
        """The thrust curve is taken about this, where the log knows it best."""
        self.tilts = bool(np.abs(windows.tilt).max() > 0.01)
        self._flights = int(windows.flight.max()) + 1
        self._last: dict[str, tuple[Array, list[float], Array]] = {}

    def unknowns(self) -> dict[str, Unknown]:
        """Thrust, lag, inertia and frequency are logarithms."""
        vehicle = self.vehicle
        found = {
            "thrust": Unknown(0.0, 1.0, -2.0, 2.0),
            "exponent": Unknown(1.5, 0.5, 0.5, 3.0),
            "lag": Unknown(math.log(min(max(vehicle.rotors.lag, 0.02), 0.2)), 1.5, -5.8, -0.7),
            "lag_power": Unknown(0.7, 0.25, 0.3, 1.3),
            "lag_skew": Unknown(0.0, 0.15, -0.7, 0.7),
            "delay": Unknown(0.004, 0.01, -0.03, 0.06),
            "drag": Unknown(0.0, 0.2 * vehicle.mass ** (2.0 / 3.0)),
            "centre_forward": Unknown(0.0, 0.3),
            "centre_right": Unknown(0.0, 0.3),
            "centre_down": Unknown(0.0, 0.3),
            "rotor_drag": Unknown(0.02, 0.05, -0.01),
            "inflow": Unknown(0.02, 0.05, -0.01),
            "flapping": Unknown(0.0, 0.02),
            "rate_damping": Unknown(0.0, 1.5),
            "spin_up": Unknown(0.0, 0.3),
            "twist": Unknown(0.0, 0.3),
            "bias_forward": Unknown(0.0, 0.15),
            "bias_right": Unknown(0.0, 0.15),
        }
        for axis, inertia in zip(AXES, vehicle.inertia, strict=True):
            start = math.log(inertia)
            found |= {axis: Unknown(start, 2.0, start - 7.0, start + 7.0), f"imu_{axis}": Unknown(0.0, 0.2)}
        found |= {f"strength_{rotor}": Unknown(0.0, 0.04) for rotor in range(self.count)}
        for flight in range(self._flights):
            found |= {f"wind_{way}_{flight}": Unknown(0.0, 4.0) for way in ("north", "east")}
        if self.tilts:
            found |= {
                "servo_frequency": Unknown(math.log(min(self.servo.frequency, 80.0)), 1.0, 0.0, 5.5),
                "servo_gain": Unknown(1.0, 0.5, -2.0, 3.0),
                "servo_offset": Unknown(0.0, 0.2),
                # The link and PX4's output, then half of the time between two pulses.
                "servo_delay": Unknown(
                    0.015 + 0.5 / self.pulse_rate + self.servo.delay, 0.015, -0.02, 0.1 + self.servo.delay
                ),
                "backlash": Unknown(0.01, 0.02, 0.0, 0.15),
                "mount_inertia": Unknown(0.0, 0.1),
            }
        return found

    def predict(self, values: Values, windows: FlightWindows) -> Array:
        """What `windows.measured` should be."""
        v, mass, arm = values, self.vehicle.mass, self.arm
        strengths = [f"strength_{rotor}" for rotor in range(self.count)]
        speed = self._recalled(self._speeds, v, [*_ROTORS, *strengths], windows.throttles)
        tilt = np.zeros((*windows.tilt.shape[:2], 1))
        if self.tilts:
            tilt = self._recalled(self._turn_servo, v, _SERVO, windows.tilt)
        sine, cosine = np.sin(tilt)[:, self._carriers], np.cos(tilt)[:, self._carriers]
        tx, ty, tz = self._along + self._across * cosine + self._turned * sine
        way = np.sign(windows.throttles.mean(axis=2, keepdims=True))  # a reversible rotor may run backward
        centre = np.array([v["centre_forward"], v["centre_right"], v["centre_down"]]) * arm
        x, y, z = (self._positions - centre).T[:, :, None]
        north, east = (
            np.array([v[f"wind_{way}_{flight}"] for flight in windows.flight])[:, None, None]
            for way in ("north", "east")
        )
        air = windows.velocity - north * windows.north - east * windows.east
        p, q, r = (windows.rate[:, axis, None] for axis in range(3))

        # The air at each hub, along its shaft and across it.
        forward, right = air[:, :1] + q * z - r * y, air[:, 1:2] + r * x - p * z
        down = air[:, 2:] + p * y - q * x
        sinking = forward * tx + right * ty + down * tz
        ex, ey, ez = (
            (flow - sinking * axis) * speed for flow, axis in ((forward, tx), (right, ty), (down, tz))
        )
        still = speed * speed
        thrust = way * still + v["inflow"] * speed * sinking
        fx = -thrust * tx - v["rotor_drag"] * ex
        fy = -thrust * ty - v["rotor_drag"] * ey
        fz = -thrust * tz - v["rotor_drag"] * ez
        reaction = self._reaction[:, None] * way
        shaft = reaction * (still + v["spin_up"] * np.gradient(speed, STEP, axis=2))
        shaft += v["twist"] * np.abs(reaction) * still
        flap = v["flapping"] * arm * way
        parts = (
            fx,
            fy,
            fz,
            y * fz - z * fy + shaft * tx + flap * (ty * ez - tz * ey),
            z * fx - x * fz + shaft * ty + flap * (tz * ex - tx * ez),
            x * fy - y * fx + shaft * tz + flap * (tx * ey - ty * ex),
        )
        loads = np.stack([part.sum(axis=1) for part in parts], axis=1) * self.hover_thrust
        loads[:, :3] -= v["drag"] * air * np.sqrt((air * air).sum(axis=1, keepdims=True))
        inertia = np.exp([v[axis] for axis in AXES])[:, None]
        loads[:, 3:] -= np.cross(windows.rate, inertia * windows.rate, axis=1)
        loads[:, 3:5] -= v["rate_damping"] * (inertia * windows.rate)[:, :2]
        if self.tilts:
            turning = np.gradient(np.gradient(tilt, STEP, axis=2), STEP, axis=2)
            loads[:, 3:] -= v["mount_inertia"] * inertia[1] / len(self._planes) * (self._planes.T @ turning)
        predicted: Array = loads @ SMOOTH.T
        predicted[:, :3] /= mass
        predicted[:, 3:] /= inertia
        # An accelerometer away from the centre of gravity also feels the turning.
        place = np.array([v[f"imu_{axis}"] for axis in AXES])[None, :, None] * arm
        predicted[:, :3] += np.cross(predicted[:, 3:], place, axis=1)
        predicted[:, :2] += np.array([v["bias_forward"], v["bias_right"]])[:, None]
        return predicted

    def _speeds(self, v: Values, throttles: Array) -> Array:
        """Each rotor's, as a share of its speed in a hover."""
        ratio, exponent = np.abs(_delayed(throttles, v["delay"])) / self.throttle, v["exponent"]
        strengths = np.array([v[f"strength_{rotor}"] for rotor in range(self.count)])
        share = ratio * (2.0 - exponent + (exponent - 1.0) * ratio)
        thrusts = np.maximum(share, 1e-6) * np.exp(v["thrust"] + strengths - strengths.mean())[:, None]
        thrusts *= self._strength[:, None]
        # What lags may be the speed or the thrust, and may fall slower than it rises. Wide swings show both.
        targets = np.ascontiguousarray(np.moveaxis(thrusts ** v["lag_power"], 2, 0))
        rising, falling = (
            -math.expm1(-STEP / (math.exp(v["lag"]) * (1.0 + sign * v["lag_skew"]))) for sign in (-1.0, 1.0)
        )
        now, states = targets[:5].mean(axis=0), np.empty_like(targets)
        for index, target in enumerate(targets):
            change = target - now
            change *= np.where(change > 0.0, rising, falling)
            states[index] = now + change / 2.0
            now += change
        speeds: Array = np.ascontiguousarray(np.moveaxis(states, 0, 2)) ** (0.5 / v["lag_power"])
        return speeds

    def _recalled(
        self, step: Callable[[Values, Array], Array], v: Values, names: Sequence[str], commands: Array
    ) -> Array:
        """Stepping through time is slow, and most columns of the Jacobian leave it as it was."""
        key, last = [v[name] for name in names], self._last.get(step.__name__)
        if last is None or last[0] is not commands or last[1] != key:
            last = self._last[step.__name__] = commands, key, step(v, commands)
        return last[2]

    def _turn_servo(self, v: Values, commands: Array) -> Array:
        servo, frequency, play = self.servo, math.exp(v["servo_frequency"]), v["backlash"] / 2.0
        targets = _delayed(commands, v["servo_delay"]) * v["servo_gain"] + v["servo_offset"]
        loss = STEP * (servo.damping * frequency + frequency**2 * STEP / 4.0)
        angles = np.empty_like(targets)
        # A servo that stands at one end of its range came from the other, which says where the play is.
        shaft, rate = targets[..., 0], np.zeros_like(targets[..., 0])
        angle = shaft - play * np.sign(commands[..., 0] - (commands.max() + commands.min()) / 2.0)
        angles[..., 0] = angle
        for index in range(1, targets.shape[2]):
            error = (targets[..., index - 1] + targets[..., index]) / 2.0 - shaft
            before, rate = rate, (rate * (1.0 - loss) + STEP * frequency**2 * error) / (1.0 + loss)
            rate = np.minimum(np.maximum(rate, -servo.max_rate), servo.max_rate)
            shaft = shaft + (before + rate) * STEP / 2.0
            angles[..., index] = angle = np.minimum(np.maximum(angle, shaft - play), shaft + play)
        return angles


def _delayed(values: Array, seconds: float) -> Array:
    """By cubic interpolation, which is smooth in the delay."""
    whole, t = divmod(seconds / STEP, 1.0)
    weights = (
        -t * (1.0 - t) ** 2 / 2.0,
        1.0 + t * t * (1.5 * t - 2.5),
        t * (0.5 + t * (2.0 - 1.5 * t)),
        -t * t * (1.0 - t) / 2.0,
    )
    places = np.arange(values.shape[2]) - int(whole) + 1
    moved = [weight * values.take(places - back, axis=2, mode="clip") for back, weight in enumerate(weights)]
    return moved[0] + moved[1] + moved[2] + moved[3]
