"""RotorPy's controller: `hil run circle --controller examples/rotorpy_se3.py:Se3`. Needs `rotorpy`."""

from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params

import gacore


class Se3:
    def __init__(self, airframe: gacore.Airframe) -> None:
        own = dict(zip(("Ixx", "Iyy", "Izz"), airframe.body.inertia, strict=True), mass=airframe.body.mass)
        self.law = SE3Control(quad_params | own | {"kp_att": 150, "kd_att": 20})

    def control_enu(self, now: gacore.EnuSituation) -> gacore.Command:
        to = now.target()
        state = {"x": now.position, "v": now.velocity, "q": now.quaternion[[1, 2, 3, 0]], "w": now.rates}
        flat = {"x": to.position, "x_dot": to.velocity, "x_ddot": to.acceleration}
        out = self.law.update(now.time, state, flat | {"yaw": to.heading, "yaw_dot": to.heading_rate})
        return gacore.Command(out["cmd_thrust"], out["cmd_moment"])
