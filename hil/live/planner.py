"""The runner's end of `--reference`: a live source whose setpoints come from a planner over MAVLink."""

from time import monotonic

from gacore import ZERO_VECTOR
from hil.errors import InputError
from hil.plant.earth import to_geodetic
from hil.processes import SideProcess
from hil.px4.endpoints import Endpoint, parse_endpoint
from hil.scenario.world import Origin
from hil.setpoints import LiveSetpoint, LiveState
from hil.telemetry.feed import Feed, Level, Listener, Snapshot
from hil.telemetry.json_feed import flight_note
from hil.telemetry.phase import Phase

_NOTES_AT_ONCE = 4
"""That one step reads. The planner's process sends no more than half as many."""


def planner_endpoint(url: str) -> Endpoint:
    """Raises `InputError`."""
    try:
        endpoint = parse_endpoint(url)
    except InputError:
        endpoint = None
    if endpoint is None or endpoint.scheme not in ("udpin", "udpout"):
        raise InputError(f"--reference: expected udp://127.0.0.1:PORT or udpout://HOST:PORT, not {url!r}")
    return endpoint


class PlannerLink(Listener):
    """Starts the process that talks to the planner, tells it the state, and takes its setpoints.

    The planner's bytes never reach this process, so no amount of them can delay a control step.
    """

    def __init__(self, endpoint: Endpoint, origin: Origin | None, is_piloted: bool, feed: Feed) -> None:
        """`origin` is None where we do not know the place. Raises `InputError` if the port is in use."""
        home = to_geodetic(origin, ZERO_VECTOR) if origin else (0.0, 0.0, 0.0)
        settings = {"endpoint": endpoint, "home": home, "is_piloted": is_piloted}
        self._process = SideProcess(f"{__package__}.planner_process", settings)
        self._origin = origin
        self._feed = feed
        self._time = 0.0
        self._was_asked = False

    def __call__(self, _: LiveState) -> LiveSetpoint | None:
        self._was_asked = True
        setpoint = None
        for note in self._process.receive(_NOTES_AT_ONCE):
            if "warning" in note:
                self._feed.message(self._time, Level.WARNING, note["warning"])
            elif "end" in note:
                self._feed.message(self._time, Level.INFO, note["end"])
                raise StopIteration
            else:
                setpoint = LiveSetpoint(*note["setpoint"])._replace(age=monotonic() - note["at"])
        return setpoint

    def sample(self, snapshot: Snapshot) -> None:
        self._time = snapshot.time
        # A planner starts when it hears its vehicle. So it hears nothing until it can be followed, or until
        # the rest is up to a pilot.
        if snapshot.estimate is None or not (self._was_asked or snapshot.phase is Phase.STANDBY):
            return
        position = snapshot.estimate.position
        place = to_geodetic(self._origin, position) if self._origin else (0.0, 0.0, -position.z)
        is_followed = self._was_asked and snapshot.phase in (Phase.LEAD_IN, Phase.TRACKING)
        self._process.send(flight_note(snapshot) | {"place": place, "is_followed": is_followed})

    def close(self) -> None:
        self._process.close()
