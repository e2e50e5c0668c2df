"""A course flown slower or faster."""

from dataclasses import dataclass, replace

from gacore import Course, Jet, Motion, Profile, Steady, Trajectory


def stretched(course: Course, scale: float) -> Course:
    """The same path, attitude and tilt, in `scale` times the time."""
    if scale == 1.0:
        return course
    return replace(
        course,
        trajectory=_StretchedTrajectory(course.trajectory, scale),
        heading=_StretchedProfile(course.heading, scale),
        tilt=_StretchedProfile(course.tilt, scale),
        duration=course.duration * scale,
        roll=_stretched_lean(course.roll, scale),
        pitch=_stretched_lean(course.pitch, scale),
    )


def _stretched_lean(profile: Profile, scale: float) -> Profile:
    return profile if isinstance(profile, Steady) else _StretchedProfile(profile, scale)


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
