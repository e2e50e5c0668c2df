"""The vehicles, winds and courses from which an environment draws its episodes."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gacore import Course
from gacore.control.loop import StateSample
from gacore.jit import World, row_of, shape_of_world
from hil.campaign.cases import Case, cases
from hil.campaign.flights import checked_flight, job_for, scenario_of
from hil.campaign.model import Campaign, base_scenario, campaign_from, load_campaign
from hil.errors import InputError
from hil.gym.step import EpisodeConstants, EpisodeState
from hil.options import RunMode
from hil.policy.signals import first_memory, policy_constants
from hil.scenario import Scenario
from hil.sim.direct import DirectFlight
from hil.sim.direct_step import Buffers, Rows

MOST_VARIANTS = 16_384
_USUAL_SAMPLES = 256
_AS_A_POLICY_FLIES = {"direct.sensing": "px4", "direct.actuators": "rate-loop"}

Episode = World[EpisodeConstants, EpisodeState, Buffers]


class Change(NamedTuple):
    """A fault's beginning or end."""

    time: float
    constants: EpisodeConstants


class Variants(NamedTuple):
    """Every way in which an episode can start."""

    starts: list[Episode]
    changes: list[list[Change]]
    """For each start, in order of time."""
    references: Rows


def variants_for(
    scenario: Scenario | str | os.PathLike[str] | None,
    campaign: str | os.PathLike[str] | None,
    random: Mapping[str, Any] | None,
    samples: int | None,
    rate: float,
) -> Variants:
    """One for each case of the campaign, with the other arguments laid over its file."""
    plan, beside = load_campaign(os.fspath(campaign)) if campaign else (Campaign(), Path())
    given = plan.model_dump(exclude_none=True)
    if random:
        given["random"] |= campaign_from({"random": dict(random)}, "random").model_dump(exclude_none=True)[
            "random"
        ]
    if samples is not None or (random and not campaign):
        given["samples"] = _USUAL_SAMPLES if samples is None else samples
    plan = campaign_from(given, os.fspath(campaign or "the environment"))
    if plan.size > MOST_VARIANTS:
        raise InputError(f"an environment holds at most {MOST_VARIANTS} variants, not {plan.size}")
    base = base_scenario(plan, beside, os.fspath(campaign or "the environment"), scenario)

    job = job_for(base, RunMode.DIRECT, None)
    job = job._replace(base=job.base | {"controller": job.base["controller"] | {"name": "ga", "rate": None}})
    flights = []
    sibling = None
    for case in cases(plan, beside):
        try:
            sibling = scenario_of(
                job, Case(case.number, case.seed, case.settings | _AS_A_POLICY_FLIES), sibling
            )
            flights.append(checked_flight(sibling))
        except InputError as error:
            raise InputError(f"{error}\nwith {case.settings}" if case.settings else str(error)) from None
    return _variants_of(flights, rate)


def _variants_of(flights: list[DirectFlight], rate: float) -> Variants:
    first_rows: dict[tuple[Course, float], int] = {}
    rows: list[Rows] = []
    longest = {
        name: max(len(getattr(flight.buffers, name)) for flight in flights)
        for name in ("states", "hinge_commands")
    }
    starts = []
    changes = []
    for flight in flights:
        step = flight.model.step
        if (flight.course, step) not in first_rows:
            first_rows[flight.course, step] = sum(map(len, rows))
            rows.append(
                np.array([row_of(flight.course(index * step)) for index in range(flight.last_step + 1)])
            )
        constants = EpisodeConstants(
            model=flight.model,
            policy=policy_constants(flight.airframe, rate),
            steps_per_action=_steps_per_action(rate, step),
            first_reference=first_rows[flight.course, step],
            last_step=flight.last_step,
        )
        order = flight.first_order
        newest = StateSample(0.0, flight.present.truth.state, True)
        state = EpisodeState(flight.present, newest, first_memory(order.tilt), order.twist_tilt)
        starts.append(
            World(constants, state, flight.buffers_of(longest["states"], longest["hinge_commands"]))
        )
        changes.append(
            [
                Change(at * step, constants._replace(model=flight.model))
                for at in flight.fault_steps()
                if flight.apply_faults(at)
            ]
        )
    if len(set(map(shape_of_world, starts))) > 1:
        raise InputError(
            "the variants of one environment must have the same rotors and hinges, and all be rough or all clean"
        )
    return Variants(starts, changes, np.concatenate(rows))


def _steps_per_action(rate: float, step: float) -> int:
    steps = round(1.0 / (rate * step))
    if not math.isclose(steps * step * rate, 1.0, rel_tol=1e-6):
        raise InputError(
            f"at a rate of {rate:g} Hz an action lasts no whole number of direct.step, {step:g} s"
        )
    return steps
