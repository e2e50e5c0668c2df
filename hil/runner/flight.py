"""Flies one scenario in any mode."""

import asyncio
import contextlib
import logging
import selectors
from collections.abc import Coroutine
from typing import Any, TypeVar

from gacore.jit import no_collection
from hil.live.planner import PlannerLink
from hil.live.replay import ReplayWriter
from hil.options import RunMode, RunOptions
from hil.runner.backends.base import backend_for
from hil.runner.margins import warnings_before
from hil.runner.second_compiler import compiling_beside
from hil.runner.setup import FlightSetup
from hil.scenario import Scenario
from hil.scenario.control import BUILT_IN
from hil.scenario.loading import TRAJECTORY_COPY, save_scenario
from hil.scenario.plugin_copies import PlugInCopies
from hil.scenario.plugin_files import files_read_by, plug_ins_of
from hil.scenario.plugins import short_name
from hil.telemetry.feed import Feed, Level
from hil.telemetry.json_feed import PlotJugglerFeed
from hil.telemetry.live_page.handle import LivePage
from hil.telemetry.mqtt import parse_broker
from hil.telemetry.notices import collected_notices
from hil.telemetry.recording import Recording, RunLabel
from hil.telemetry.run_folder import make_folder, require_unused
from hil.telemetry.shortfall import ShortfallWatch
from hil.telemetry.summary import Summary

T = TypeVar("T")


def fly(scenario: Scenario, options: RunOptions | None = None) -> Summary:
    """Fly, leave the files in a folder, and return the summary.

    Raises `InputError` for bad input and `AutopilotError` if there is no autopilot. What goes wrong
    later is in the summary's `outcome`, `reason` and `write_errors`.
    """
    return run_with_fine_timers(fly_async(scenario, options))


def run_with_fine_timers(work: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run` on `select`, whose timers are not rounded to milliseconds as epoll's are."""
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selectors.SelectSelector())) as runner:
        return runner.run(work)


async def fly_async(scenario: Scenario, options: RunOptions | None = None) -> Summary:
    """`fly`, for a caller who has an event loop."""
    setup = FlightSetup(scenario, options or RunOptions())
    feed = Feed()
    scenario, options = setup.scenario, setup.options
    require_unused(options.out)
    if options.mqtt:
        parse_broker(options.mqtt)
    async with contextlib.AsyncExitStack() as stack:
        read = stack.enter_context(files_read_by(plug_ins_of(scenario)))
        _start_links(scenario, setup, feed, stack)
        backend = backend_for(setup, feed, stack)
        await backend.find()
        with compiling_beside(backend.late_kernels), no_collection(), collected_notices() as notices:
            backend.compile()
            warnings = list(warnings_before(scenario, setup.mode.traits, setup.envelope))
        await backend.open()
        folder = make_folder(options.out, options.name)
        is_live = options.reference is not None
        label = RunLabel(options.name, short_name(scenario.controller.name), scenario.seed, setup.mode)
        copies = PlugInCopies(_as_simulated(scenario, setup.mode), read, folder)
        recording = Recording(
            folder,
            label,
            save_scenario(copies.scenario, folder, is_live),
            scenario.limits,
            options.report,
            feed,
            setup.direct.shake,
            scenario.log.samples_per_entry,
        )
        stack.enter_context(contextlib.closing(recording))
        recording.other_files.append(copies.finish)
        if is_live:
            replay = ReplayWriter(folder / TRAJECTORY_COPY)
            feed.listeners.append(stack.enter_context(contextlib.closing(replay)))
            recording.other_files.append(replay.finish)
        if scenario.controller.name not in BUILT_IN:
            feed.listeners.append(ShortfallWatch(scenario.vehicle.airframe_model(), feed))
        for notice in notices:  # before the terminal listens, since it has shown them
            feed.message(0.0, Level.WARNING, notice)
        if options.progress:
            recording.show_progress(scenario.duration * scenario.trajectory.time_scale)
        if options.mqtt:
            recording.publish_to(options.mqtt)
        for warning in warnings:
            feed.message(0.0, Level.WARNING, warning)
        return recording.finish(*await backend.fly(folder), **backend.results())


def _as_simulated(scenario: Scenario, mode: RunMode) -> Scenario:
    """With its mode, if we can start that again by ourselves. No file leads to a board."""
    can_start = mode.traits.has_truth and not mode.traits.board
    return scenario.model_copy(update={"mode": str(mode) if can_start else None})


def _start_links(
    scenario: Scenario, setup: FlightSetup, feed: Feed, stack: contextlib.AsyncExitStack
) -> None:
    """Those to a planner, the live page and PlotJuggler. Raises `InputError` for a bad address."""
    options = setup.options
    if isinstance(options.reference, str):
        planner = PlannerLink(options.reference, setup.planner(), feed)
        feed.listeners.append(stack.enter_context(contextlib.closing(planner)))
        setup.live_source = planner
    if options.plotjuggler:
        feed.listeners.append(stack.enter_context(contextlib.closing(PlotJugglerFeed(options.plotjuggler))))
    if options.live:
        page = LivePage(options.name, scenario.vehicle, options.live_port)
        feed.listeners.append(stack.enter_context(contextlib.closing(page)))
        logging.getLogger("hil").warning("watch the flight at %s", page.url)
