"""Compares an autopilot's parameters with those wanted, and writes them with a backup."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from hil.errors import AutopilotError, InputError
from hil.ground.link import GroundLink
from hil.parameters import gimbal
from hil.parameters.files import file_row
from hil.parameters.numbers import FourDecimals
from hil.parameters.settings import FIRST_NAMES, SETTINGS, FirmwareSettings
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.px4.outputs import MOTORS, parse_output
from hil.px4.parameters import Value, same, typed_like

_READ_AT_ONCE = ("_MIN", "_MAX", "_CENT", "_DIS", "_FAIL")
"""An output's parameters besides its function and its timer."""
_OUTPUTS_UPDATE_TIME = 2.5
"""Seconds. PX4's output drivers look at their parameters once a second, and take a function a turn later."""


class Wanted(NamedTuple):
    """The values to compare or write."""

    values: Callable[[Mapping[str, Value] | None], dict[str, Value]]
    """Given the autopilot's settings, where there is one."""
    renamed: Mapping[str, str]

    async def for_autopilot(self, link: GroundLink) -> tuple[FirmwareSettings, dict[str, Value]]:
        settings = FirmwareSettings(link.client.parameters, self.renamed)
        await link.run(settings.read(link.setup, [*gimbal.MODES, "EKF2_EN", *NEWER_THAN_THRUST_VECTOR]))
        return settings, self.values(settings)


class Difference(NamedTuple):
    """A parameter that is not as wanted."""

    name: str
    present: Value | None
    wanted: Value

    def __str__(self) -> str:
        present = "not in this firmware" if self.present is None else f"{self.present:.7g}"
        return f"{self.name:16} {present} -> {self.wanted:.7g}"


async def differences(
    link: GroundLink, settings: FirmwareSettings, wanted: Mapping[str, Value]
) -> list[Difference]:
    """The parameters that differ, under this firmware's names."""
    await link.run(settings.read(link.setup, wanted))
    present, given = settings.parameters, FirmwareSettings(wanted)
    typed = {
        name: typed_like(name, value, present[name])
        for name, value in settings.translate(wanted).items()
        # A rounded value must not replace the exact one that it was printed from.
        if not (isinstance(value, FourDecimals) and value.stands_for(present[name]))
    }
    found = [
        Difference(name, present[name], value)
        for name, value in typed.items()
        if not same(present[name], value)
    ]
    return found + [Difference(name, None, given.get(name, math.nan)) for name in settings.missing(wanted)]


async def write(
    link: GroundLink,
    settings: FirmwareSettings,
    wanted: Mapping[str, Value],
    backup: Path,
    skip_missing: bool,
) -> list[Difference]:
    """Write the parameters that differ.

    Returns what differed. Nothing is written unless `backup` holds the old values.
    """
    link.require_disarmed()
    found = await differences(link, settings, wanted)
    if (missing := [change.name for change in found if change.present is None]) and not skip_missing:
        raise AutopilotError(f"nothing was written: {settings.explain(missing)}, or see --skip-missing")
    changes = {change.name: change.wanted for change in found if change.present is not None}
    ranges = _ranges_of_new_motors(changes, settings.parameters)
    if changes:
        # In HITL PX4 changes and stores parameters by itself, so the way back needs them all.
        kept = settings.parameters if wanted.get("SYS_HITL") else changes | ranges
        _save_backup(backup, {name: settings.parameters[name] for name in kept})
    try:
        for name, value in changes.items():  # in their order
            await link.run(link.setup.write({name: value}))
        if ranges:
            await _put_back(link, ranges)
    except AutopilotError as error:
        raise AutopilotError(f"{error}; restore from {backup}") from None
    return found


def _ranges_of_new_motors(changes: Mapping[str, Value], present: Mapping[str, Value]) -> dict[str, Value]:
    """The ranges that outputs are to have, where PX4 will set its own because they become motors."""
    outputs = (parse_output(name) for name, function in changes.items() if function in MOTORS)
    names = (output.parameter(end) for output in outputs if output for end in ("MIN", "MAX"))
    return {name: changes.get(name, present[name]) for name in names if name in present}


async def _put_back(link: GroundLink, ranges: Mapping[str, Value]) -> None:
    end = link.now() + _OUTPUTS_UPDATE_TIME
    await link.until(lambda: link.now() > end)
    for name in ranges:
        del link.client.parameters[name]
    await link.run(FirmwareSettings(link.client.parameters).read(link.setup, ranges))
    FirmwareSettings(link.client.parameters).require(ranges)
    await link.run(link.setup.write(ranges))


def _save_backup(path: Path, values: Mapping[str, Value]) -> None:
    rows = [file_row(name, value) for name, value in values.items() if math.isfinite(value)]
    remark = f"# Values before {datetime.now():%Y-%m-%d %H:%M:%S}, for `python -m hil.params restore`."
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join([remark, *rows]) + "\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"nothing was written: cannot save the backup {path}: {error.strerror}") from None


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
