"""Users' controllers that go wrong some seconds after their first call."""

import math
import os
import time

import numpy as np
from scipy.spatial.transform import Rotation

import gacore
from examples.mpc import LinearMpc
from examples.my_plugins import Simple
from hil import load_scenario


class Failing(Simple):
    def __init__(self, airframe, how, after=2.0):
        super().__init__(airframe)
        self.how, self.after, self.start = how, after, None

    def __call__(self, observation, reference):
        command = super().__call__(observation, reference)
        self.start = observation.time if self.start is None else self.start
        if observation.time < self.start + self.after:
            return command
        if self.how == "raises":
            raise ZeroDivisionError("my mistake")
        if self.how == "dies":
            os._exit(1)
        time.sleep({"stalls": 0.08, "freezes": 0.5}.get(self.how, 0.0))
        return {"nan": command._replace(thrust=math.nan), "nothing": None}.get(self.how, command)


class Leaning:
    """A position loop in plain numpy that gives a thrust and an attitude."""

    def __init__(self, airframe):
        self.body = airframe.body

    def control(self, now):
        target = now.target(0.1)
        force = 4 * (now.target().position - now.position) + 3.5 * (now.target().velocity - now.velocity)
        force += target.acceleration - now.push - [0, 0, self.body.gravity]
        attitude = Rotation.align_vectors([force, [1, 0, 0]], [[0, 0, -1], [1, 0, 0]], [np.inf, 1])[0]
        return gacore.AttitudeCommand(
            self.body.mass * np.linalg.norm(force), attitude.as_quat(scalar_first=True)
        )


class SlowMpc(LinearMpc):
    """The example, which counts its steps and takes its time over each."""

    steps = 0

    def __init__(self, airframe, seconds):
        super().__init__(airframe)
        self.seconds = seconds

    def control(self, now):
        SlowMpc.steps += 1
        time.sleep(self.seconds)
        return super().control(now)


class WildOnce:
    """`ga`, but for one step in which it asks for 100 N."""

    def __init__(self, airframe, step):
        self.ga, self.steps_left = load_scenario("hover").controller.build(airframe), step

    def __call__(self, observation, reference):
        self.steps_left -= 1
        command = self.ga(observation, reference)
        return command._replace(thrust=100.0) if self.steps_left == 0 else command


class Jittery(Simple):
    """Its thrust is random, in a way that no attribute shows."""

    def __call__(self, observation, reference):
        command = super().__call__(observation, reference)
        return command._replace(thrust=command.thrust + time.perf_counter() % 1e-3)


class Fragile(Simple):
    def __call__(self, observation, reference):
        raise ZeroDivisionError("my mistake")


class InFullPose:
    """A force for the position, with the attitude that the reference prefers."""

    def __init__(self, airframe):
        self.body = airframe.body

    def force(self, now):
        target = now.target()
        wanted = (
            target.acceleration
            + 6.0 * (target.position - now.position)
            + 4.0 * (target.velocity - now.velocity)
        )
        in_world = gacore.Vector(*(wanted - now.push - (0.0, 0.0, self.body.gravity))) * self.body.mass
        return (~now.observation.state.attitude).rotate(in_world)

    def control(self, now):
        return gacore.PoseCommand(
            self.force(now), now.preferred_quaternion(), now.reference_at(now.time).preferred.rate
        )


class Wrenching(InFullPose):
    """The same force, with a torque that keeps the fuselage level."""

    def control(self, now):
        _, _, attitude, rate = now.observation.state
        turning = gacore.angle_of(attitude) * -40.0 - rate * 11.0
        return gacore.WrenchCommand(self.force(now), gacore.momentum(self.body.inertia, turning))


class GoesWrong(Leaning):
    """From `after` seconds into its flight it holds one wrong command."""

    def __init__(self, airframe, how, after=4.0):
        super().__init__(airframe)
        weight = self.body.mass * self.body.gravity
        self.wrong = {
            "full thrust": gacore.RateCommand(10.0 * weight, [0.0, 0.0, 0.0]),
            "no thrust": gacore.RateCommand(0.0, [0.0, 0.0, 0.0]),
            "inverted": gacore.AttitudeCommand(weight, [0.0, 1.0, 0.0, 0.0]),
            "rolling": gacore.RateCommand(weight, [5.0, 0.0, 0.0]),
            "pitching slowly": gacore.RateCommand(weight, [0.0, 1.0, 0.0]),
        }[how]
        self.after, self.start = after, None

    def control(self, now):
        self.start = now.time if self.start is None else self.start
        return super().control(now) if now.time < self.start + self.after else self.wrong
