"""A campaign's steps a second on one core, against crazyflow's."""

import statistics
import subprocess
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from hil import RunMode, load_scenario
from hil.campaign.cases import Case
from hil.campaign.flights import Job, fly_cases

_CRAZYFLOW = """
import os, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np
from crazyflow.sim import Sim
rates = dict.fromkeys(("freq", "state_freq", "attitude_freq", "body_rate_freq", "force_torque_freq"), 250)
for worlds in (64, 512, 4096):
    sim = Sim(n_worlds=worlds, dynamics="first_principles", control="state", **rates)
    command = np.array(sim.data.controls.state.staged_cmd)
    command[..., :3] = 1.0
    sim.state_control(command)
    took = []
    for _ in range(6):
        start = time.perf_counter()
        sim.step(250)
        jax.block_until_ready(sim.data)
        took.append(time.perf_counter() - start)
    assert abs(np.array(sim.data.states.pos) - 1.0).max() < 0.3, "it does not fly"
    print(worlds * 250 / np.median(took[1:]), worlds)
"""

_FLIGHTS = 20


def _steps_a_second(name: str, sensing: str) -> float:
    """Of whole cases, as a worker flies them: checking the scenario, setting up, flying and scoring."""
    scenario = load_scenario(name, [("direct.sensing", sensing)])
    job, took = Job(scenario.model_dump(mode="json", exclude_none=True), RunMode.DIRECT), []
    for _ in range(6):
        start = perf_counter()
        results = fly_cases(job, [Case(seed, seed, {}) for seed in range(_FLIGHTS)])
        took.append(perf_counter() - start)
        assert all(result["outcome"] == "completed" for result in results)
    return _FLIGHTS * scenario.duration / scenario.direct.step / statistics.median(took[1:])


def against_crazyflow(options: Namespace, _: Path) -> Iterator[str]:
    theirs = subprocess.run([options.crazyflow, "-c", _CRAZYFLOW], capture_output=True, text=True)
    if theirs.returncode:
        yield f"no reference, as crazyflow did not run (--crazyflow): {theirs.stderr.splitlines()[-1]}"
        best = 0.0
    else:
        best, worlds = max(tuple(map(float, line.split())) for line in theirs.stdout.splitlines()[-3:])
        yield f"crazyflow {best:,.0f} steps/s, at its best with {worlds:.0f} worlds"
    for name in ("rose", "rose-rough"):
        for sensing in ("exact", "px4"):
            rate = _steps_a_second(name, sensing)
            yield f"{name}, {sensing} sensing: {rate:,.0f} steps/s" + (
                f", {rate / best:.1f} times" if best else ""
            )
