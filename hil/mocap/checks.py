"""Whether PX4 fuses the poses, and whether their frame and delay agree with its IMU."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gacore import E3, angle_of, dot
from hil.mocap.source import TimedPose
from hil.parameters.derivation import for_mocap
from hil.parameters.settings import FirmwareSettings
from hil.px4.events import Estimate, EstimatorHealth
from hil.safety.checks import PUSH, Check, Grade, check
from hil.scenario.world import Sensors

AXES_REMEDY = "check sensors.mocap_axes and mocap_body_axes, or the axes of your own feed"
SUSPECT_RATIO = 0.4
"""Of the estimator's gate. Poses in the right frame stay far below it."""

_FREE_TO_TUNE = ("EKF2_EV_NOISE_MD", "EKF2_EVP_NOISE", "EKF2_EVA_NOISE", "EKF2_EV_DELAY", "EKF2_EV_CTRL")
_LEAST_ACCELERATION, _LEAST_RATE = 0.7, 0.2
"""RMS in m/s2 and rad/s: less motion proves nothing."""

_WIDEST_LEAN_ERROR = 8.0
_FRAMES_APART, _LONGEST_DELAY, _DELAY_TOLERANCE = 8, 0.25, 0.01


@dataclass
class CarriedVehicle:
    """What was seen while someone carried the vehicle about."""

    estimates: list[Estimate] = field(default_factory=list)
    poses: list[TimedPose] = field(default_factory=list)
    """Only with `--mocap`."""
    worst_ratio: float = 0.0


def pose_trouble(
    estimator: EstimatorHealth | None, limit: float = 1.0, has_heading: bool = True
) -> str | None:
    """Why a vehicle cannot be flown on its poses, if it cannot."""
    if estimator is None or not estimator.fuses_position:
        return "PX4 gets no poses: they are lost or frozen"
    if (estimator.worst_test_ratio if has_heading else estimator.motion_test_ratio) > limit:
        return f"the poses disagree with the IMU: an axis is swapped, or they are frozen; {AXES_REMEDY}"
    return None


def settings_checks(
    sensors: Sensors, settings: FirmwareSettings, estimator: EstimatorHealth | None
) -> Iterator[Check]:
    wanted = for_mocap(sensors)
    wrong = settings.differing({name: wanted[name] for name in wanted if name not in _FREE_TO_TUNE})
    if (fused := int(settings["EKF2_EV_CTRL"])) & int(wanted["EKF2_EV_CTRL"]) != wanted["EKF2_EV_CTRL"]:
        wrong["EKF2_EV_CTRL"] = fused | int(wanted["EKF2_EV_CTRL"])
    found = f"the estimator is {'not ' if wrong else ''}set up for poses alone"
    yield check(
        "motion capture", not wrong, found, f"{settings.remedy(wrong)}, and reboot; {PUSH} with --scenario"
    )
    fuses = estimator is not None and estimator.fuses_position and estimator.has_position
    found = "PX4 fuses them" if fuses else "PX4 fuses none"
    yield check("poses", fuses, found, "give --mocap and --body, or start your own feed")


def motion_checks(seen: CarriedVehicle, settings: FirmwareSettings, uplink: float) -> Iterator[Check]:
    """`uplink` is how long a pose takes from us to PX4 (s)."""
    yield _frame(seen)
    if seen.poses:
        yield from _rigid_body(seen, settings, uplink)


def _frame(seen: CarriedVehicle) -> Check:
    estimates = seen.estimates
    if seen.worst_ratio > SUSPECT_RATIO or estimates[0].resets != estimates[-1].resets:
        found = f"the poses disagree with the IMU, by {seen.worst_ratio:.1f} of the estimator's gate"
        return Check("mocap frame", Grade.FAILED, found, AXES_REMEDY)
    times, velocities = [one.time for one in estimates], np.array([one.state.velocity for one in estimates])
    coarse = np.arange(times[0], times[-1], 0.1)
    idle = [
        name
        for name, velocity in zip(("north", "east", "up"), velocities.T, strict=True)
        if not np.diff(np.interp(coarse, times, velocity)).std() / 0.1 > _LEAST_ACCELERATION
    ]
    found = (
        f"not verified, as the vehicle hardly moved {' or '.join(idle)}" if idle else "it agrees with the IMU"
    )
    return check("mocap frame", not idle, found, "run `hil check` again, and swing it briskly", Grade.WARNING)


def _rigid_body(seen: CarriedVehicle, settings: FirmwareSettings, uplink: float) -> Iterator[Check]:
    up = [(~attitude).rotate(E3) for attitude in (seen.poses[0].attitude, seen.estimates[0].state.attitude)]
    lean = math.degrees(math.acos(min(dot(*up), 1.0)))
    yield check(
        "mocap level",
        lean < _WIDEST_LEAN_ERROR,
        f"the rigid body leans {lean:.1f} deg from the IMU",
        f"define it on a level vehicle, and {AXES_REMEDY}",
    )
    if (fit := delay_against_gyro(seen.poses, seen.estimates)) is None:
        found = "not measured, as the vehicle hardly turned"
        yield Check("mocap delay", Grade.WARNING, found, "run `hil check` again, and rock it")
    elif fit[1] > 0.5:
        yield Check("mocap body", Grade.FAILED, "it does not turn as the gyro does", AXES_REMEDY)
    else:
        delay, told = max(fit[0] + uplink, 0.0), settings["EKF2_EV_DELAY"]
        yield check(
            "mocap delay",
            abs(delay - told / 1e3) < _DELAY_TOLERANCE,
            f"{delay * 1e3:.0f} ms, and {settings.name('EKF2_EV_DELAY')} is {told:g}",
            f"set sensors.mocap_delay to {delay:.3f}; {PUSH} with --scenario",
        )


def delay_against_gyro(
    poses: Sequence[TimedPose], estimates: Sequence[Estimate]
) -> tuple[float, float] | None:
    """By how much the poses' turning trails the gyro's (s), and the share of it that is then unexplained."""
    times, rates = np.array([one.time for one in estimates]), np.array([one.state.rate for one in estimates])
    inside = [pose for pose in poses if times[0] + _LONGEST_DELAY < pose.time < times[-1] - _LONGEST_DELAY]
    pairs = list(zip(inside, inside[_FRAMES_APART:], strict=False))
    if len(pairs) < 50 or np.linalg.norm(rates.std(axis=0)) < _LEAST_RATE:
        return None
    turns = np.array([angle_of(~first.attitude * last.attitude) for first, last in pairs])
    spans = np.array([(first.time, last.time) for first, last in pairs])
    angles = np.cumsum(np.r_[[np.zeros(3)], (rates[1:] + rates[:-1]) / 2.0 * np.diff(times)[:, None]], axis=0)
    delays, misses = np.arange(-0.05, _LONGEST_DELAY, 0.001), []
    for delay in delays:
        felt = np.hstack([np.diff(np.interp(spans - delay, times, angle)) for angle in angles.T])
        misses.append(np.linalg.norm(turns - felt) / np.linalg.norm(felt))
    return float(delays[np.argmin(misses)]), float(min(misses))
