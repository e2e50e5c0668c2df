"""A batch's and the environment's plant steps a second against crazyflow's, and how they scale."""

import contextlib
import math
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import gymnasium
import numpy as np

from hil import load_scenario
from scripts.benchmarks import to_a_point
from scripts.benchmarks.campaign import flying_cases
from scripts.benchmarks.turns import Contender, compared, in_another_process, in_turns, on_one_core

WORLDS = 4096
_STEPS = 250
_STEPS_PER_ACTION = 5
_VEHICLES = ("tiltquad", "tricopter", "arm-tilts", "canted-hex")

_CRAZYFLOW = f"""
import time
import jax, numpy as np
from crazyflow.sim import Sim
rates = dict.fromkeys(("freq", "state_freq", "attitude_freq", "body_rate_freq", "force_torque_freq"), 250)
sims = [Sim(n_worlds=n, dynamics="first_principles", control="state", **rates) for n in (512, {WORLDS})]
def speed(sim):
    start = time.perf_counter()
    sim.step({_STEPS})
    jax.block_until_ready(sim.data)
    return sim.n_worlds * {_STEPS} / (time.perf_counter() - start)
for sim in sims:
    command = np.array(sim.data.controls.state.staged_cmd)
    command[..., :3] = 1.0
    sim.state_control(command)
    for _ in range(6):
        speed(sim)
    assert abs(np.array(sim.data.states.pos) - 1.0).max() < 0.3, "it does not fly"
def turn():
    return max(map(speed, sims))
"""
_MEMORY = """
import sys
from scripts.benchmarks.batch import in_the_environment
in_the_environment(int(sys.argv[1]), cores=1)()
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def flying_to_a_point(cores: int, vehicle: str = "tiltquad", in_lanes: bool = True) -> Contender:
    batch, point = to_a_point.worlds(WORLDS, cores, vehicle, in_lanes)
    batch.step(6 * _STEPS)
    assert math.dist(batch.state_of(WORLDS - 1).state.position, point) < 0.3, "it does not fly"

    def turn() -> float:
        start = perf_counter()
        batch.step(_STEPS)
        return WORLDS * _STEPS / (perf_counter() - start)

    return turn


def in_the_environment(count: int, cores: int) -> Contender:
    """Under random actions, so episodes end every few seconds, and the worlds are out of step."""
    scenario = load_scenario("rose-rough", [("link.state_delay", 0.01), ("link.jitter", 0.004)])
    random = {"truth.mass_scale": {"uniform": [0.9, 1.1]}, "wind.scale": {"uniform": [0.5, 1.5]}}
    worlds = gymnasium.make_vec(
        "hil.gym:ga_hil/Track-v0", count, scenario=scenario, random=random, cores=cores
    )
    worlds.reset(seed=1)
    actions = np.random.default_rng(1).normal(0.0, 0.05, (7, *worlds.action_space.shape)).astype(np.float32)

    def turn() -> float:
        start = perf_counter()
        for step in range(_STEPS // _STEPS_PER_ACTION):
            worlds.step(actions[step % len(actions)])
        return count * _STEPS / (perf_counter() - start)

    return turn


def against_crazyflow(options: Namespace, _: Path) -> Iterator[str]:
    with on_one_core(), contextlib.ExitStack() as stack:
        contenders = {
            "flying to a point": flying_to_a_point(cores=1),
            "the same as whole cases of a campaign": flying_cases(
                load_scenario(
                    "hover",
                    [("controller.name", "se3"), ("direct.start_offset_ned", [1, 1, 0]), ("duration", 25)],
                )
            ),
            "the environment with 512 worlds": in_the_environment(512, cores=1),
            "the environment with 4,096": in_the_environment(WORLDS, cores=1),
        }
        if crazyflow := stack.enter_context(in_another_process(options.crazyflow, _CRAZYFLOW)):
            contenders["crazyflow"] = crazyflow
        else:
            yield "no reference, as crazyflow did not run (--crazyflow)"
        speeds = in_turns(contenders)
    yield from (compared(speeds, name, "crazyflow") for name in speeds)


def by_vehicle(_: Namespace, __: Path) -> Iterator[str]:
    with on_one_core():
        contenders = {name: flying_to_a_point(1, name) for name in _VEHICLES}
        contenders["tiltquad without lanes"] = flying_to_a_point(1, in_lanes=False)
        speeds = in_turns(contenders)
    yield from (compared(speeds, name, "tiltquad") for name in speeds)


def scaling(_: Namespace, __: Path) -> Iterator[str]:
    speeds = in_turns({"one core": flying_to_a_point(cores=1), "two cores": flying_to_a_point(cores=2)})
    yield from (f"flying to a point, {compared(speeds, name, 'one core')}" for name in speeds)
    speeds = in_turns(
        {
            "one core": in_the_environment(WORLDS, cores=1),
            "two cores": in_the_environment(WORLDS, cores=2),
            "ten times the worlds on one core": in_the_environment(10 * WORLDS, cores=1),
        }
    )
    yield from (f"the environment, {compared(speeds, name, 'one core')}" for name in speeds)
    for count in (WORLDS, 10 * WORLDS):
        peak = subprocess.run([sys.executable, "-c", _MEMORY, str(count)], capture_output=True, check=True)
        yield f"the whole process with {count:,} worlds: {int(peak.stdout) / 1024:.0f} MB"
