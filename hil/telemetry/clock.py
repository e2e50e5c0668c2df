"""The clock that a user is shown: seconds from the trajectory's start, as a scenario counts them."""

from hil.telemetry.feed import Snapshot


def trajectory_start(snapshot: Snapshot) -> float | None:
    """On the log's clock. None until the lead-in has fixed it."""
    return None if snapshot.course_time is None else snapshot.time - snapshot.course_time


def shown(seconds: float, digits: int = 2) -> str:
    """Without a minus before a zero."""
    return f"{seconds:z.{digits}f}"
