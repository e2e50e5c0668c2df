"""A course flown slower or faster."""

from dataclasses import dataclass, replace

from gacore import Course, Jet, Motion, Profile, Trajectory


def stretched(course: Course, scale: float) -> Course:
    """The same path, heading and tilt, in `scale` times the time."""
    if scale == 1.0:
        return course
    return replace(
        course,
        trajectory=_StretchedTrajectory(course.trajectory, scale),
        heading=_StretchedProfile(course.heading, scale),
        tilt=_StretchedProfile(course.tilt, scale),
        duration=course.duration * scale,
    )


@dataclass(frozen=True)
class _StretchedTrajectory:
    trajectory: Trajectory
    scale: float

    def __call__(self, time: float, /) -> Motion:
        motion = self.trajectory(time / self.scale)
        return Motion(*(part / self.scale**order for order, part in enumerate(motion)))


@dataclass(frozen=True)
class _StretchedProfile:
    profile: Profile
    scale: float

    def __call__(self, time: float) -> Jet[float]:
        value, rate, acceleration = self.profile(time / self.scale)
        return Jet(value, rate / self.scale, acceleration / self.scale**2)
