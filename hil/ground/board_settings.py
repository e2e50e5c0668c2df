"""Reads the parameters that PX4 does not list, but that decide what a change does to its outputs."""

from collections.abc import Mapping

from hil.parameters.settings import FirmwareSettings
from hil.px4.client import Client
from hil.px4.configurator import Configurator, Steps, answers
from hil.px4.outputs import SIMULATED_CHANNELS, Output
from hil.routes.choice import TELLING_PARAMETERS
from hil.safety.wiring import SINCE_SIGNED_THRUST

_TRIES = 4
"""PX4 does not answer for a name that it lacks, so each of those costs all its tries."""
_BANKS = ("PWM_MAIN", "PWM_AUX", "UAVCAN_EC", "UAVCAN_SV")
"""Those whose drivers may be stopped now, as in HITL, and start at the next boot."""
_MOST_TIMERS = 8


def read_board(
    client: Client, configurator: Configurator, renamed: Mapping[str, str]
) -> Steps[FirmwareSettings]:
    """The autopilot's settings, once all that it lists have come."""
    known = client.parameters
    settings = FirmwareSettings(known, renamed)
    unlisted = [bank for bank in _BANKS if f"{bank}_FUNC1" not in known]
    version = client.ask_for_version()
    names = [*TELLING_PARAMETERS, *(f"{bank}_FUNC1" for bank in unlisted)]
    yield from configurator.parameters([*names, SINCE_SIGNED_THRUST], _TRIES)
    for bank in unlisted:
        if f"{bank}_FUNC1" in known:
            yield from _read_bank(bank, known, configurator)
    # An airframe with tilt servos ignores the rotors' axes, which count again on a plain multirotor.
    rotors = range(int(known.get("CA_ROTOR_COUNT", 0)))
    yield from configurator.parameters(
        [f"CA_ROTOR{rotor}_A{axis}" for rotor in rotors for axis in "XYZ"], _TRIES
    )
    yield from answers([version])
    return settings


def _read_bank(bank: str, known: Mapping[str, object], configurator: Configurator) -> Steps[None]:
    outputs = [Output(bank, number) for number in range(1, SIMULATED_CHANNELS + 1)]
    timers = [f"{bank}_TIM{timer}" for timer in range(_MOST_TIMERS)] if outputs[0].gives_pulses else []
    yield from configurator.parameters(
        [*map(str, outputs), *outputs[0].settings(), f"{bank}_REV", *timers], _TRIES
    )
    # All outputs of a bank have the same kinds of setting as its first.
    yield from configurator.parameters(
        name
        for output in outputs
        if str(output) in known
        for name, first in zip(output.settings(), outputs[0].settings(), strict=True)
        if first in known
    )
