"""The direct closed loop and one controller step, against RotorPy's."""

import statistics
import subprocess
import timeit
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import gacore
from hil import load_scenario
from hil.runner.setup import direct_setup
from hil.scenario.reference import build_course
from hil.sim.direct import DirectFlight
from hil.sim.direct_batch import fly_together

_ROTORPY = """
import time, timeit
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.environments import Environment
from rotorpy.trajectories.circular_traj import ThreeDCircularTraj
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy.wind.default_winds import SinusoidWind

vehicle, control, path = Multirotor(quad_params), SE3Control(quad_params), ThreeDCircularTraj()
world = Environment(vehicle, control, path, wind_profile=SinusoidWind(), sim_rate=250)
start = time.perf_counter()
steps = len(world.run(t_final=4, terminate=False)["time"])
rate, state, flat = steps / (time.perf_counter() - start), vehicle.initial_state, path.update(1.0)
print(rate, sorted(timeit.repeat(lambda: control.update(1.0, state, flat), number=200, repeat=9))[4] / 200)
"""


def against_rotorpy(options: Namespace, _: Path) -> Iterator[str]:
    scenario = load_scenario("rose")
    course, controller = build_course(scenario), scenario.controller.build(scenario.vehicle.airframe_model())
    flights = timeit.repeat(
        lambda: fly_together([DirectFlight(direct_setup(scenario), course)]), number=1, repeat=21
    )
    rate = scenario.duration / scenario.direct.step / statistics.median(flights)
    reference = course(10.5)
    state = gacore.State(
        reference.motion.position + gacore.E1 * 0.05,
        reference.motion.velocity,
        gacore.from_euler(0.3, 0.5, 0.1),
    )
    observation = gacore.Observation(10.5, state, course.tilt(10.5))
    step = (
        statistics.median(timeit.repeat(lambda: controller(observation, reference), number=2000, repeat=9))
        / 2000
    )

    theirs = subprocess.run([options.rotorpy, "-c", _ROTORPY], capture_output=True, text=True)
    if theirs.returncode:
        yield f"{rate:,.0f} steps/s, {step * 1e6:.1f} us a controller step"
        yield f"no reference, as RotorPy did not run (--rotorpy): {theirs.stderr.splitlines()[-1]}"
        return
    their_rate, their_step = map(float, theirs.stdout.split()[-2:])
    yield f"{rate:,.0f} steps/s, RotorPy {their_rate:,.0f}: {rate / their_rate:,.0f} times"
    yield f"{step * 1e6:.1f} us a step, RotorPy {their_step * 1e6:.0f}: {their_step / step:.0f} times"
