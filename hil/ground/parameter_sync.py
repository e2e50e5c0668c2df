"""Compares an autopilot's parameters with those wanted, and writes them with a backup."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from hil.errors import AutopilotError, InputError
from hil.ground.backup import save_backup
from hil.ground.board_settings import read_board
from hil.ground.link import GroundLink
from hil.ground.write_order import (
    OUTPUTS_UPDATE_TIME,
    InterruptedWriteError,
    concerns_outputs,
    stages,
    write_in_order,
)
from hil.parameters.numbers import FourDecimals
from hil.parameters.servo_outputs import timers_of
from hil.parameters.settings import FIRST_NAMES, SETTINGS, FirmwareSettings
from hil.px4.outputs import is_simulator, output_functions, parse_output, real_outputs_in_use
from hil.px4.parameters import Value, same, typed_like
from hil.safety.output_judge import PushIntent, judge

_READ_AT_ONCE = ("_MIN", "_MAX", "_CENT", "_DIS", "_FAIL")
"""An output's parameters besides its function and its timer."""
_ONLY_IN_A_SIMULATOR = "SIM_BAT_DRAIN"

_log = logging.getLogger("hil")


class Wanted(NamedTuple):
    """The values to compare or write."""

    values: Callable[[Mapping[str, Value] | None], dict[str, Value]]
    """Given the autopilot's settings, where there is one."""
    renamed: Mapping[str, str]
    intent: PushIntent = PushIntent()
    board: str = ""
    """The serial number of the only board that they are meant for."""


class Difference(NamedTuple):
    """A parameter that is not as wanted."""

    name: str
    present: Value | None
    wanted: Value

    def __str__(self) -> str:
        present = "not in this firmware" if self.present is None else f"{self.present:.7g}"
        return f"{self.name:16} {present} -> {self.wanted:.7g}"


class ParameterChange:
    """What it takes to give one autopilot the wanted values, under its firmware's names."""

    def __init__(
        self, link: GroundLink, settings: FirmwareSettings, wanted: Wanted, values: dict[str, Value]
    ):
        """All of the `values` that the firmware has must have been read."""
        self._link, self._settings, self._meant_for = link, settings, wanted.board
        self.before = dict(settings.parameters)
        self._enters_hitl = bool(values.get("SYS_HITL"))
        self._is_for_a_simulator = _ONLY_IN_A_SIMULATOR in values and not wanted.intent.restoring
        # An output that the board lacks is as good as disabled.
        values = {
            name: value
            for name, value in values.items()
            if value or name in settings or not parse_output(name)
        }
        self.intent = wanted.intent._replace(for_simulation=self._enters_hitl or self._is_for_a_simulator)
        if self._enters_hitl:
            live = real_outputs_in_use(self.before | settings.translate(values))
            values |= dict.fromkeys(map(str, live), 0)
            self.intent = self.intent._replace(named=list(output_functions(self.before)))
        translated = settings.translate(values)
        typed = {
            name: typed_like(name, value, self.before[name])
            for name, value in translated.items()
            # A rounded value must not replace the exact one that it was printed from.
            if not (isinstance(value, FourDecimals) and value.stands_for(self.before[name]))
        }
        self.changes = {name: value for name, value in typed.items() if not same(self.before[name], value)}
        self.after = self.before | self.changes
        given = FirmwareSettings(values)
        self._missing = {name: given.get(name, math.nan) for name in settings.missing(values)}
        self.compared = len(translated) + len(self._missing)

    def differences(self) -> list[Difference]:
        return [
            *(Difference(name, self.before[name], value) for name, value in self.changes.items()),
            *(Difference(name, None, value) for name, value in self._missing.items()),
        ]

    def approve(self, skip_missing: bool) -> list[str]:
        """Raises unless the change may be written. Returns what the user is to be warned of."""
        version = self._link.client.version
        if self._meant_for and version and version.board not in ("", self._meant_for):
            raise InputError(
                f"this backup is of the board {self._meant_for}, and the one on the link is {version.board}. "
                "To copy its values to another board, use `hil params push --file`"
            )
        if self._is_for_a_simulator and not is_simulator(self.before, version):
            raise AutopilotError(
                "these settings are for a simulator, and this autopilot may drive real motors. For a board "
                "use --target hitl or --target flight"
            )
        if self._missing and not skip_missing:
            raise AutopilotError(f"{self._settings.explain(list(self._missing))}, or see --skip-missing")
        return judge(self.before, self.after, self.intent)

    async def write(self, backup: Path, is_stopped: Callable[[], bool] = lambda: False) -> None:
        """Write and store the changes, once `backup` holds the old values. If that fails, go back."""
        link, old = self._link, self._old_values()
        link.require_disarmed()
        save_backup(backup, old, link.client.version)
        _log.info("the old values are in %s; writing", backup)
        how_to_restore = f"Do not arm it before `hil params restore` has put {backup} back"
        try:
            try:
                await link.run(
                    write_in_order(link.configurator, stages(self.before, self.changes), is_stopped)
                )
            except (AutopilotError, InterruptedWriteError) as error:
                _log.warning("%s: going back to the old values", error)
                try:
                    await self._go_back(old)
                except AutopilotError:
                    raise type(error)(f"{error}, and the board is half written. {how_to_restore}") from None
                raise type(error)(f"{error}; the board has its old values again, as {backup} has") from None
        except asyncio.CancelledError:
            raise InterruptedWriteError(
                f"interrupted, and the board is half written. {how_to_restore}"
            ) from None

    async def _go_back(self, old: Mapping[str, Value]) -> None:
        link = self._link
        touched = [name for name in old if name in self.changes or concerns_outputs(name, self.before)]
        await link.run(link.configurator.wait(OUTPUTS_UPDATE_TIME))
        await link.run(link.configurator.read_again(touched))
        way_back = stages(dict(link.client.parameters), {name: old[name] for name in touched})
        await link.run(write_in_order(link.configurator, way_back))

    def _old_values(self) -> dict[str, Value]:
        """Those that change, and all that belongs with them, so that a later change cannot spoil it."""
        if self._enters_hitl:  # PX4 then changes and stores parameters by itself
            return self.before
        names = list(self.changes)
        for stage in stages(self.before, self.changes):
            names += stage.values
        if any(concerns_outputs(name, self.before) for name in names):
            names += [name for name in self.before if name.startswith("CA_")]
        for output in output_functions(self.before):
            if not {str(output), *output.settings()}.isdisjoint(names):
                names += [str(output), *output.settings(), *timers_of(output.bank, self.before)]
        return {name: self.before[name] for name in names if name in self.before}


async def plan_change(link: GroundLink, wanted: Wanted) -> ParameterChange:
    settings = await link.run(read_board(link.client, link.configurator, wanted.renamed))
    values = wanted.values(settings)
    await link.run(
        settings.read(link.configurator, [name for name in values if values[name] or not parse_output(name)])
    )
    return ParameterChange(link, settings, wanted, values)


def reboot_advice(written: Iterable[str]) -> str | None:
    known = {name: SETTINGS.get(FIRST_NAMES.get(name, name)) for name in written}
    if due := [
        name
        for name, setting in known.items()
        if (setting and setting.at_boot) or "_FUNC" in name or "_TIM" in name
    ]:
        return f"reboot the autopilot now: {', '.join(due)} may be read only at boot"
    unknown = [
        name
        for name, setting in known.items()
        if not (setting or name.rstrip("0123456789").endswith(_READ_AT_ONCE))
    ]
    return f"reboot to be sure: we do not know when PX4 reads {', '.join(unknown)}" if unknown else None
