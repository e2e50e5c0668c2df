"""The margins over poses and over all that the vehicle may really be, and whether they suffice."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gacore import Bivector
from hil.plant.dynamics import PlantModel
from hil.safety.poses import Pose
from hil.scenario import Vehicle
from hil.scenario.truth import TruthTable
from hil.sim.setup import SimulationSetup
from hil.stability.free_loop import FreeFeedback
from hil.stability.loop import AXES, AllocatedFeedback, Feedback, FlownLoop, LoopResponse
from hil.stability.margins import ALL_AXES, Margins, encircles, margins_of

LONGEST_DELAY = 0.256
"""Seconds. A link's margin of this much means this or more."""
_DELAY_RESOLUTION = 0.004
_SHARE_IF_UNCERTAIN = 0.5
"""Of the standard's margins: what must be left at the ends of the uncertainty, as in MIL-F-9490D."""
CORNERS = slice(1, 4)
"""Where the corners of the uncertainty stand among the `plant_cases`."""


class PlantCase(NamedTuple):
    """One vehicle that the file may stand for."""

    name: str
    world: PlantModel
    needed_share: float
    """Of the standard's margins."""


class OperatingPoint(NamedTuple):
    """The loop in one pose, with one plant."""

    pose: Pose
    case: PlantCase
    response: LoopResponse
    margins: dict[str, Margins]

    @property
    def share(self) -> float:
        """Of the standard's margins, on the worst axis."""
        return min(margins.share for margins in self.margins.values())

    @property
    def sufficiency(self) -> float:
        """From 1 on, the margins suffice."""
        return self.share / self.case.needed_share

    def weakest(self) -> tuple[str, float]:
        """The axis with the least margin, and the frequency (Hz) at which it rings."""
        frequencies, matrix = self.response.frequencies, self.response.matrix
        sensitivity = np.abs(np.linalg.inv(np.eye(len(AXES)) + matrix).diagonal(0, 1, 2))
        if self.response.is_stable:
            axes = sorted(self.margins.keys() - {ALL_AXES})
            index = AXES.index(min(axes, key=lambda axis: self.margins[axis].share))
        else:
            index = int(
                np.argmax(sensitivity.max(axis=0) + 1e6 * encircles(frequencies, matrix.diagonal(0, 1, 2)))
            )
        return AXES[index], float(frequencies[sensitivity[:, index].argmax()]) / math.tau


def plant_cases(vehicle: Vehicle, simulation: SimulationSetup | None = None) -> list[PlantCase]:
    """The file's vehicle, the corners of its uncertainty, and a simulation's truth if that differs."""
    nominal, uncertainty = vehicle.airframe_model(), vehicle.uncertainty

    def corner(inertia: Sequence[float], lag: float) -> PlantCase:
        body = nominal.body._replace(inertia=Bivector(*np.multiply(vehicle.inertia, inertia).tolist()))
        airframe = nominal._replace(
            body=body, geometry=nominal.geometry._replace(lag=nominal.geometry.lag * lag)
        )
        shares = " to ".join(dict.fromkeys(f"{100.0 * share:.0f}" for share in (min(inertia), max(inertia))))
        name = f"{shares} % of the inertia" + (f" and {100.0 * lag:.0f} % of the lag" if lag != 1.0 else "")
        return PlantCase(name, SimulationSetup(vehicle).plant_model(airframe), _SHARE_IF_UNCERTAIN)

    cases = [
        PlantCase("the vehicle of the file", SimulationSetup(vehicle).plant_model(), 1.0),
        corner(uncertainty.least_inertia, 1.0),
        corner(uncertainty.least_inertia, uncertainty.most_lag),
        corner(uncertainty.most_inertia, uncertainty.most_lag),
    ]
    if simulation and simulation.truth != TruthTable():
        cases.append(PlantCase("the scenario's [truth]", simulation.plant_model(), _SHARE_IF_UNCERTAIN))
    return cases


def feedback_in(loop: FlownLoop, pose: Pose) -> Feedback:
    return FreeFeedback(loop, pose) if loop.controller.may_name_angles else AllocatedFeedback(loop, pose)


def survey(loop: FlownLoop, poses: Iterable[Pose], cases: Sequence[PlantCase]) -> list[OperatingPoint]:
    points = []
    for pose in poses:
        feedback = feedback_in(loop, pose)
        for case in cases:
            response = feedback.around(case.world)
            points.append(OperatingPoint(pose, case, response, margins_of(response)))
    return points


def bears_delay(loop: FlownLoop, poses: Iterable[Pose], cases: Sequence[PlantCase], delay: float) -> bool:
    """Whether all is stable with so many more seconds on the link, which the runner measures."""
    delayed = loop._replace(timing=loop.timing.delayed(delay))
    feedbacks = (feedback_in(delayed, pose) for pose in poses)
    return all(feedback.around(case.world).is_stable for feedback in feedbacks for case in cases)


def link_margin(loop: FlownLoop, poses: Sequence[Pose], cases: Sequence[PlantCase]) -> float:
    """The longest delay (s) for which `bears_delay` holds. Zero if it fails without any."""
    good, bad = 0.0, LONGEST_DELAY + _DELAY_RESOLUTION
    while bad - good > _DELAY_RESOLUTION * 1.5:
        middle = _DELAY_RESOLUTION * round((good + bad) / 2.0 / _DELAY_RESOLUTION)
        good, bad = (middle, bad) if bears_delay(loop, poses, cases, middle) else (good, middle)
    return good
