"""A linear model-predictive controller in plain numpy.

hil run circle --controller examples.mpc:LinearMpc --set controller.rate=50
"""

import numpy as np
from scipy.spatial.transform import Rotation

import gacore


class LinearMpc:
    """Plans the jerk of a point mass over the next second, and turns the thrust to give the first of it."""

    def __init__(
        self, airframe: gacore.Airframe, steps: int = 10, step: float = 0.1, effort: float = 3e-4
    ) -> None:
        self._airframe, self._times = airframe, step * np.arange(1, steps + 1)
        # Where each axis will be, from its position, velocity and acceleration and from each step's jerk.
        self._coasting = np.column_stack([np.ones(steps), self._times, self._times**2 / 2.0])
        since = np.maximum(self._times[:, None] - step * np.arange(steps + 1), 0.0) ** 3 / 6.0
        steering = since[:, :-1] - since[:, 1:]
        # Without constraints the best plan is linear in what is missed, and only its first move is needed.
        solver = np.linalg.inv(steering.T @ steering + effort * np.eye(steps))[0]
        self._on_miss, self._on_jerk = solver @ steering.T, solver * effort
        self._lift: float | None = None
        self._before = 0.0

    def control(self, now: gacore.Situation) -> gacore.RateCommand:
        body, attitude = self._airframe.body, Rotation.from_quat(now.quaternion, scalar_first=True)
        drag = -self._airframe.drag / body.mass * np.linalg.norm(now.velocity) * now.velocity
        outside = np.array([0.0, 0.0, body.gravity]) + now.push + drag
        own_up = np.array([np.sin(now.tilt), 0.0, -np.cos(now.tilt)])
        up = attitude.apply(own_up)
        if self._lift is None:
            self._lift, self._before = body.gravity, now.time

        targets = [now.target(ahead) for ahead in (0.0, *self._times)]
        coasting = self._coasting @ np.array([now.position, now.velocity, outside + self._lift * up])
        missed = np.array([target.position for target in targets[1:]]) - coasting
        planned = np.array([target.jerk for target in targets])
        jerk = self._on_miss @ missed + self._on_jerk @ (planned[:-1] + planned[1:]) / 2.0

        self._lift = max(self._lift + float(jerk @ up) * (now.time - self._before), 0.3 * body.gravity)
        self._before = now.time
        heading = (attitude * Rotation.from_rotvec([0.0, -now.tilt, 0.0])).as_euler("ZYX")[0]
        turn = 2.0 * np.sin(targets[0].heading - heading)
        swing = np.cross(own_up, attitude.apply(jerk, inverse=True)) / self._lift
        return gacore.RateCommand(body.mass * self._lift, swing - own_up * turn)
