"""RotorPy's controller: `hil run circle --controller examples/rotorpy_se3.py:Se3`. Needs `rotorpy`."""

from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params as base

import gacore


class Se3:
    def __init__(self, airframe):
        mass, (x, y, z) = airframe.body.mass, airframe.body.inertia
        self.law = SE3Control(
            base | {"mass": mass, "Ixx": x, "Iyy": y, "Izz": z, "kp_att": 150, "kd_att": 20}
        )

    def control_enu(self, now):
        to = now.target()
        state = {"x": now.position, "v": now.velocity, "q": now.quaternion[[1, 2, 3, 0]], "w": now.rates}
        flat = {"x": to.position, "x_dot": to.velocity, "x_ddot": to.acceleration}
        out = self.law.update(now.time, state, flat | {"yaw": to.heading, "yaw_dot": to.heading_rate})
        return gacore.Command(out["cmd_thrust"], out["cmd_moment"])
