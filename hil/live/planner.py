"""The runner's end of `--reference`: a live source whose setpoints come from a planner's process."""

from collections.abc import Mapping
from time import monotonic

from hil.live.address import planner_address
from hil.live.vehicle_view import LINGERING, PlannerSetup, view_note
from hil.processes import SideProcess
from hil.setpoints import LiveSetpoint, LiveState
from hil.telemetry.feed import Feed, Level, Listener, Snapshot
from hil.telemetry.phase import Phase

_NOTES_AT_ONCE = 4
"""That one step reads. The planner's process sends no more than half as many."""


class PlannerLink(Listener):
    """Starts the process that talks to the planner, tells it the state, and takes its setpoints.

    The planner's bytes never reach this process, so no amount of them can delay a control step.
    """

    def __init__(self, url: str, setup: PlannerSetup, feed: Feed) -> None:
        """Raises `InputError` if the address is bad or cannot be opened."""
        planner_address(url)  # the process would say the same, but a second later
        self._process = SideProcess(f"{__package__}.planner_process", {"url": url, "setup": setup})
        self._feed = feed
        self._time = 0.0
        self._was_asked = False
        self._has_begun = False
        """Until then no setpoint gives way to a newer one."""

    def __call__(self, _: LiveState) -> LiveSetpoint | None:
        self._was_asked = True
        setpoint = None
        for note in self._process.receive(_NOTES_AT_ONCE if self._has_begun else 1):
            if "warning" in note:
                self._feed.message(self._time, Level.WARNING, note["warning"])
            elif "end" in note:
                self._feed.message(self._time, Level.INFO, note["end"])
                raise StopIteration
            else:
                setpoint = LiveSetpoint(*note["setpoint"])._replace(age=monotonic() - note["at"])
                self._has_begun = True
        return setpoint

    def begin(self, time: float, parameters: Mapping[str, int | float], autopilot: str) -> None:
        self._process.send({"parameters": dict(parameters)})

    def sample(self, snapshot: Snapshot) -> None:
        self._time = snapshot.time
        # A planner starts when it hears its vehicle. So it hears nothing until it can be followed, or until
        # the rest is up to a pilot.
        if snapshot.estimate is None or not (self._was_asked or snapshot.phase is Phase.STANDBY):
            return
        is_followed = self._was_asked and snapshot.phase in (Phase.LEAD_IN, Phase.TRACKING)
        self._process.send(view_note(snapshot, is_followed))

    def close(self) -> None:
        self._process.close(LINGERING)
