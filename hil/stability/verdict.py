"""Says whether a loop has margin enough, and if not, where it lacks it and what cures that."""

import math
from collections.abc import Iterator, Sequence

from hil.parameters.derivation import gains_for
from hil.plant.sensors import STEP
from hil.policy.onnx_file import load_policy
from hil.safety.checks import Check, Grade, check
from hil.safety.poses import LEVEL, Pose
from hil.stability.controller_block import NotLinearisableError
from hil.stability.coverage import coverage_checks
from hil.stability.loop import FlownLoop
from hil.stability.margins import ALL_AXES, GAIN_STANDARD, PHASE_STANDARD, Margins
from hil.stability.survey import OperatingPoint, link_margin, plant_cases, survey

_OTHER_GAIN = 1.25
"""A gain of PX4's that is off ours by this factor is worth naming."""
_SLOW_LINK = 0.03
"""Seconds."""


def stability_checks(loop: FlownLoop, poses: Sequence[Pose], grade: Grade) -> list[Check]:
    """The pre-flight checks of the margins and of the link's delay. `grade` is for too little margin."""
    return [*_linear_checks(loop, poses, grade), *coverage_checks(loop.parameters, grade)]


def _linear_checks(loop: FlownLoop, poses: Sequence[Pose], grade: Grade) -> list[Check]:
    cases = plant_cases(loop.vehicle)
    delay = (loop.timing.gyro.delay if loop.route.has_gyro_loop else loop.timing.delay) - STEP
    try:
        points = survey(loop, poses, cases)
        margin = link_margin(loop._replace(timing=loop.timing.delayed(-delay)), poses, cases)
    except NotLinearisableError as error:
        return [
            Check("margins", Grade.WARNING, f"unknown: {error}", "fly it with --sitl and a rough plant first")
        ]
    found = f"{delay * 1e3:.0f} ms, and the controller's margin is {margin * 1e3:.0f} ms"
    fix = "half the margin is allowed: use a wired link, or find gentler gains with `python -m hil.tune`"
    # A loop that is unstable on any link is a matter for the first check.
    return [margin_check(loop, points, grade), check("delay", not 0.0 < margin / 2.0 <= delay, found, fix)]


def margin_check(loop: FlownLoop, points: Sequence[OperatingPoint], grade: Grade) -> Check:
    """`grade` is for a loop that lacks margin."""
    worst = min(
        points, key=lambda point: (round(point.sufficiency, 3), -point.case.needed_share, point.pose.size)
    )
    if worst.sufficiency >= 1.0:
        of_file = [point for point in points if point.case is points[0].case]
        found = (
            f"at least {_least(of_file)} on every axis, and {_least(points)} over the vehicle's uncertainty"
        )
        return Check("margins", Grade.OK, found)
    axis, frequency = worst.weakest()
    where = f"at a tilt of {worst.pose}, with {worst.case.name}"
    found = f"the {axis} loop is unstable {where}: it oscillates near {frequency:.1f} Hz"
    if worst.response.is_stable:
        share = worst.case.needed_share
        own, together = (_in_words(worst.margins[name]) for name in (axis, ALL_AXES))
        found = f"the {axis} loop keeps only {own} {where}, and rings at {frequency:.1f} Hz"
        if worst.margins[axis].share >= share:
            found = f"each axis has margin by itself, but {ALL_AXES} together keep only {together} {where}"
        found += f"; it needs {GAIN_STANDARD * share:g} dB and {PHASE_STANDARD * share:g} deg"
    return Check("margins", grade, found, "; or ".join(_cures(loop, points, worst)))


def _least(points: Sequence[OperatingPoint]) -> str:
    """The least gain margin and the least phase margin, which may be those of two axes."""
    margins = [margins for point in points for margins in point.margins.values()]
    gain, phase = min(one.gain for one in margins), min(one.phase for one in margins)
    return _in_words(Margins(gain, gain, phase))


def _in_words(margins: Margins) -> str:
    gain, phase = min(margins.gain, 99.0), min(margins.phase, 180.0)
    return f"{math.floor(gain * 10.0) / 10.0:.1f} dB and {math.floor(phase)} deg"


def _cures(loop: FlownLoop, points: Sequence[OperatingPoint], worst: OperatingPoint) -> Iterator[str]:
    table = loop.controller
    tuned = table.model_fields_set & {"gains", "force_observer", "torque_observer", "torque_lag", "smoothing"}
    if tuned:
        yield f"leave out controller.{', controller.'.join(sorted(tuned))}, whose defaults follow the vehicle"
    ours = {
        name: gain
        for name, gain in gains_for(loop.vehicle).items()
        if name.endswith(("RATE_P", "RATE_D")) and gain
    }
    theirs = {name: loop.parameters[name] * loop.parameters[name[:-1] + "K"] for name in ours}
    unlike = [name for name in ours if not ours[name] / _OTHER_GAIN < theirs[name] < ours[name] * _OTHER_GAIN]
    if unlike and loop.route.has_rate_loop:
        yield "bring PX4's rate gains nearer to " + ", ".join(f"{name} {ours[name]:g}" for name in unlike)
    if gains_for(loop.vehicle).get("MC_YAW_TQ_CUTOFF") == 0.0 < loop.parameters["MC_YAW_TQ_CUTOFF"]:
        yield "set MC_YAW_TQ_CUTOFF to 0"
    if table.is_policy and not (loop.route.has_rate_loop or load_policy(table.name).acts_on_motors):
        yield "fly it through PX4's rate loop, with --torque-path rates"
    if loop.timing.delay > _SLOW_LINK:
        yield f"shorten the link's delay of {loop.timing.delay * 1e3:.0f} ms"
    if worst.case.needed_share < 1.0:
        yield "bring the vehicle file nearer to the truth with `hil identify`"
    sound = [point.pose for point in points if point.sufficiency >= 1.0]
    if sound.count(LEVEL) == sum(point.pose == LEVEL for point in points):
        yield "tilt less"
    yield "find gains with `hil tune`" if table.law is not None else "lower your controller's gains"
