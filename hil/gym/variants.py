"""The vehicles, winds and courses from which an environment draws its episodes."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gacore import Course
from gacore.control.drive import ordered_angles, ordered_tilts, with_slots
from gacore.control.gyro_loop import GyroLoop
from gacore.control.loop import StateSample
from gacore.control.observer import Memory
from gacore.jit import World, row_of
from hil.campaign.cases import Case, cases
from hil.campaign.flights import checked_flight, job_for, scenario_of
from hil.campaign.model import Campaign, base_scenario, campaign_from, load_campaign
from hil.errors import InputError
from hil.gym.step import EpisodeArrays, EpisodeConstants, EpisodeState, Tables
from hil.options import RunMode
from hil.policy.motor_signals import first_motor_memory
from hil.policy.signals import first_memory, policy_constants
from hil.scenario import Scenario
from hil.scenario.faults import SERVO_KINDS
from hil.sim.direct import DirectFlight
from hil.sim.direct_step import DirectModel, Rows

MOST_VARIANTS = 16_384
_USUAL_SAMPLES = 256
_AS_A_POLICY_FLIES = {"direct.sensing": "px4", "direct.actuators": "rate-loop"}


class Variants(NamedTuple):
    """Every way in which an episode can start."""

    tables: Tables
    any_world: World[tuple[()], EpisodeState, EpisodeArrays]
    any_constants: EpisodeConstants
    """These two give the shapes."""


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
    controller = job.base.get("controller", {}) | {"name": "ga", "rate": None, "free_hinges": False}
    job = job._replace(base=job.base | {"controller": controller})
    flights = []
    sibling = None
    part_may_fail = False
    for case in cases(plan, beside):
        try:
            sibling = scenario_of(
                job, Case(case.number, case.seed, case.settings | _AS_A_POLICY_FLIES), sibling
            )
            flights.append(checked_flight(sibling))
            part_may_fail |= any(fault.kind in (*SERVO_KINDS, "weak_motor") for fault in sibling.faults)
        except InputError as error:
            raise InputError(f"{error}\nwith {case.settings}" if case.settings else str(error)) from None
    shapes = {
        (len(one.present.throttles), len(one.present.angles)) if one.model.has_gyro_loop else None
        for one in flights
    }
    if len(shapes) > 1:
        raise InputError(
            "all variants need the same torque path, and on the motors as many rotors and hinges"
        )
    return _variants_of(flights, rate, part_may_fail)


def _variants_of(flights: list[DirectFlight], rate: float, part_may_fail: bool) -> Variants:
    first_rows: dict[tuple[Course, float], int] = {}
    references: list[Rows] = []
    starts: list[EpisodeState] = []
    constants: list[EpisodeConstants] = []
    for flight in flights:
        step = flight.model.step
        if (flight.course, step) not in first_rows:
            first_rows[flight.course, step] = sum(map(len, references))
            references.append(_rows_of(flight.course(index * step) for index in range(flight.last_step + 1)))
        newest = StateSample(0.0, flight.present.truth.state, True)
        order = flight.first_order
        observer = flight.world().state.loop.observer if part_may_fail else None
        motors = None
        if flight.model.has_gyro_loop:
            motors = first_motor_memory(flight.airframe, ordered_tilts(order))
            order = with_slots(order._replace(angles=ordered_angles(flight.airframe.geometry, order)))
        starts.append(
            EpisodeState(
                flight.present, newest, first_memory(order.tilt), order, len(constants), observer, motors
            )
        )
        constants += _over_time(flight, rate, first_rows[flight.course, step])

    # A state must outlast the action in which it arrives, and the wire holds only an order for each action.
    steps_per_action = [one.steps_per_action for one in constants]
    in_transit = max(flight.steps_in_transit() for flight in flights)
    most_hinges = max(flights, key=lambda flight: len(flight.present.angles))
    buffers = most_hinges.buffers_of(
        orders=in_transit / min(steps_per_action) + 1.0,
        states=in_transit + max(steps_per_action),
        hinge_commands=max(len(flight.buffers.hinge_commands) for flight in flights),
    )
    memories = [flight.world().arrays.memory for flight in flights[: len(flights) if part_may_fail else 1]]
    orders = max((memory.orders for memory in memories), key=lambda history: len(history.times))
    kalman = max((memory.kalman for memory in memories), key=lambda filters: len(filters.mean))
    tables = Tables(_rows_of(starts), _rows_of(constants), np.concatenate(references))
    arrays = EpisodeArrays(buffers, tables.constants[:1], Memory(orders, kalman) if part_may_fail else ())
    return Variants(tables, World((), starts[0], arrays), constants[0])


def _over_time(flight: DirectFlight, rate: float, first_reference: int) -> Iterator[EpisodeConstants]:
    """The constants before its first fault, and after each beginning or end of one."""
    policy = policy_constants(flight.airframe, rate)
    steps_per_action = _steps_per_action(rate, flight.model.step)
    for until in (*flight.fault_steps(), math.inf):
        yield EpisodeConstants(
            _without_gyro_gain(flight.model),
            policy,
            steps_per_action,
            first_reference,
            flight.last_step,
            float(until),
        )
        if until < math.inf:
            flight.apply_faults(int(until))


def _without_gyro_gain(model: DirectModel) -> DirectModel:
    """That of `ga`, which stands in for the policy while a flight is set up, would change its actions."""
    autopilot = model.known.autopilot._replace(gyro=GyroLoop())
    return model._replace(known=model.known._replace(autopilot=autopilot))


def _rows_of(tuples: Iterable[Any]) -> Rows:
    return np.array([row_of(one) for one in tuples], float)


def _steps_per_action(rate: float, step: float) -> int:
    steps = round(1.0 / (rate * step))
    if not math.isclose(steps * step * rate, 1.0, rel_tol=1e-6):
        raise InputError(
            f"at a rate of {rate:g} Hz an action lasts no whole number of direct.step, {step:g} s"
        )
    return steps
