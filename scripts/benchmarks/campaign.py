"""A campaign's steps a second on one core, against those of release 0.2.0."""

import contextlib
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from hil import RunMode, Scenario, load_scenario
from hil.campaign.cases import Case
from hil.campaign.flights import fly_cases, job_for
from scripts.benchmarks.turns import Contender, compared, in_another_process, in_turns, on_one_core

_RELEASE = "e9c6c66"
_FLIGHTS = 32
"""As many as a worker is given at a time."""
_AS_RELEASED = """
from time import perf_counter
from hil import RunMode, load_scenario
from hil.campaign.cases import Case
from hil.campaign.flights import Job, fly_cases
scenario = load_scenario({name!r}, [("direct.sensing", {sensing!r})])
job = Job(scenario.model_dump(mode="json", exclude_none=True), RunMode.DIRECT)
def turn():
    start = perf_counter()
    results = fly_cases(job, [Case(seed, seed, {{}}) for seed in range(16)])
    assert all(result["outcome"] == "completed" for result in results)
    return 16 * scenario.duration / scenario.direct.step / (perf_counter() - start)
"""


def flying_cases(scenario: Scenario) -> Contender:
    """Whole cases, as a worker flies them: checking the scenario, setting up, flying and scoring."""
    job = job_for(scenario, RunMode.DIRECT, None)._replace(in_lanes=True)

    def turn() -> float:
        start = perf_counter()
        for _ in range(2):
            results = fly_cases(job, [Case(seed, seed, {}) for seed in range(_FLIGHTS)])
            assert all(result["outcome"] in ("completed", "limits-missed") for result in results), results[0]
        return 2 * _FLIGHTS * scenario.duration / scenario.direct.step / (perf_counter() - start)

    return turn


def against_the_release(_: Namespace, scratch: Path) -> Iterator[str]:
    files = subprocess.run(["git", "archive", _RELEASE], capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", scratch], input=files, capture_output=True)
    for name, sensing in (("rose", "exact"), ("rose-rough", "px4")):
        with on_one_core(), contextlib.ExitStack() as stack:
            ours = f"{name}, {sensing} sensing"
            contenders = {ours: flying_cases(load_scenario(name, [("direct.sensing", sensing)]))}
            script = _AS_RELEASED.format(name=name, sensing=sensing)
            if files and (
                released := stack.enter_context(in_another_process(sys.executable, script, str(scratch)))
            ):
                contenders[_RELEASE] = released
            else:
                yield f"no reference, as {_RELEASE} is not in this clone or did not run"
            speeds = in_turns(contenders)
        yield from (compared(speeds, one, _RELEASE) for one in speeds)
