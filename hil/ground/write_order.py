"""The order in which parameters are written, such that the board is safe wherever the writing stops.

With a rotor count of zero PX4 commands no motor, and every motor's output stays at its disarmed value. That
is the lock: it closes first and opens last, so that no half-written geometry can be flown.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from hil.errors import HilError
from hil.parameters.output_roles import Duty, role_of
from hil.parameters.output_signals import signal_of
from hil.parameters.servo_outputs import timers_of
from hil.px4.configurator import Configurator, Steps
from hil.px4.outputs import MOTORS, SERVOS, Output, is_real, output_functions
from hil.px4.parameters import Value, same

LOCK = "CA_ROTOR_COUNT"
OUTPUTS_UPDATE_TIME = 2.5
"""Seconds. PX4's output drivers look at their parameters once a second, and take a function a turn later."""


class WriteStage(NamedTuple):
    """Parameters that are written one after another."""

    values: dict[str, Value]
    waits_for_outputs: bool = False
    """It begins once the drivers have taken the stage before, and reads what they have changed themselves."""


class InterruptedWriteError(HilError):
    """The user has stopped a push."""


def concerns_outputs(name: str, parameters: Mapping[str, Value]) -> bool:
    """Whether a parameter has a part in what some output gives."""
    banks = {f"{output.bank}_" for output in output_functions(parameters)}
    return name.startswith(("CA_", "DSHOT_", *banks))


def stages(present: Mapping[str, Value], wanted: Mapping[str, Value]) -> list[WriteStage]:
    """Lock, disable, configure, enable and unlock. `present` has all of the `wanted` names."""
    after = {**present, **wanted}
    changes = {name: value for name, value in wanted.items() if not same(value, present[name])}
    locks = LOCK in present and any(concerns_outputs(name, present) for name in changes)
    moved = [output for output in output_functions(present) if _changes_its_job(output, present, after)]
    late = {LOCK, *map(str, moved)}
    was_live = any(present[str(output)] and is_real(output, present) for output in moved)
    return [
        WriteStage(({LOCK: 0} if locks else {}) | dict.fromkeys(map(str, moved), 0)),
        WriteStage({name: value for name, value in changes.items() if name not in late}, was_live),
        WriteStage({str(output): after[str(output)] for output in moved}),
        WriteStage(overruled := _overruled_by_px4(moved, after), bool(overruled)),
        WriteStage({LOCK: after[LOCK]} if locks else {}),
    ]


def _changes_its_job(output: Output, present: Mapping[str, Value], after: Mapping[str, Value]) -> bool:
    if present[str(output)] != after[str(output)]:
        return True
    if not present[str(output)]:
        return False
    duties = {role_of(output, present).duty, role_of(output, after).duty} - {Duty.SPARE}
    is_repurposed = Duty.ROTOR in duties and len(duties) > 1
    return is_repurposed or signal_of(output, present) is not signal_of(output, after)


def _overruled_by_px4(enabled: list[Output], after: Mapping[str, Value]) -> dict[str, Value]:
    """PX4 gives a new motor a range of its own, and a new servo a disarmed pulse and a timer's rate."""
    names = []
    for output in enabled:
        if after[str(output)] in MOTORS:
            names += [output.parameter("MIN"), output.parameter("MAX")]
        elif after[str(output)] in SERVOS:
            names += [output.parameter("DIS"), *timers_of(output.bank, after)]
    return {name: after[name] for name in names if name in after}


def write_in_order(
    configurator: Configurator, order: list[WriteStage], is_stopped: Callable[[], bool] = lambda: False
) -> Steps[None]:
    """Write the stages, and have PX4 store them. Raises `InterruptedWriteError` once it `is_stopped`."""
    for values, waits_for_outputs in order:
        if waits_for_outputs:
            yield from configurator.wait(OUTPUTS_UPDATE_TIME)
            yield from configurator.read_again(values)
        for name, value in values.items():
            if is_stopped():
                raise InterruptedWriteError("interrupted")
            yield from configurator.write({name: value})
    yield from configurator.save()
    if is_stopped():
        raise InterruptedWriteError("interrupted")
