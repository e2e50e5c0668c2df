"""The built-in control laws, as compiled controllers."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

from gacore._compiler import Kernel, conform, jitable, packed
from gacore.airframe import Airframe, model_of
from gacore.airframe_model import AirframeModel
from gacore.control.cascade import Tuning, paper_law
from gacore.control.ga import ga_law
from gacore.control.interface import Command, Observation
from gacore.control.se3 import se3_law
from gacore.limits import Envelope
from gacore.trajectories.reference import Reference

__all__ = ["CompiledController", "Law"]


LawFunction = Callable[[Airframe | AirframeModel, Tuning, Observation, Reference], Command]


class Law(IntEnum):
    """The built-in control laws. A line here makes one available to scenarios, campaigns and tuning."""

    GA = 0, ga_law, True
    PAPER = 1, paper_law, False
    SE3 = 2, se3_law, False

    function: LawFunction
    compensates: bool
    """It cancels the observed disturbances and the link's delay, and can choose the tilt."""

    def __new__(cls, number: int, function: Any = None, compensates: bool = False) -> "Law":
        law = int.__new__(cls, number)
        law._value_ = number
        law.function = function
        law.compensates = compensates
        return law


def _by_number(law: Law, *others: Law) -> Callable[..., Command]:
    """A jitable function that takes the number of one of these laws, and then that law's arguments."""
    own_number, own = int(law), law.function
    if not others:
        return jitable(lambda _, *arguments: own(*arguments))
    another = _by_number(*others)
    return jitable(
        lambda number, *arguments: own(*arguments) if number == own_number else another(number, *arguments)
    )


any_law = _by_number(*Law)
"""With it, one kernel flies all laws."""
_KERNELS = {law: Kernel(law.function) for law in Law}


class CompiledController:
    """A `Controller` that runs one of the built-in laws in machine code."""

    def __init__(self, law: Law, airframe: Airframe | AirframeModel, tuning: Tuning) -> None:
        tuning = tuning._replace(envelope=conform(tuning.envelope, Envelope(), "envelope"))
        constants = packed(model_of(airframe)), packed(tuning)
        self._step = partial(_KERNELS[law].bind(*constants, Observation(), Reference()), *constants)

    def __call__(self, observation: Observation, reference: Reference, /) -> Command:
        try:
            return self._step(observation, reference)
        except TypeError:  # arrays or lists, or a mistake that `conform` will name
            return self._step(
                conform(observation, Observation(), "observation"),
                conform(reference, Reference(), "reference"),
            )
