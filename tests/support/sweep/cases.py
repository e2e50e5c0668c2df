"""The flights into which the sweep puts its faults, and the moments at which it does."""

import gc
import multiprocessing
import multiprocessing.connection
import traceback
from functools import cache, partial
from typing import Any, NamedTuple

from hil.mission.transitions import IN_CONTROL
from hil.telemetry.phase import Phase
from tests.support.bench import MOTORS, scenario
from tests.support.sweep import faults
from tests.support.sweep.faults import FAULTS, PART_FAULTS
from tests.support.sweep.trial import Trial
from tests.support.vehicles import OCTOROTOR, SIX_ARMS

MOMENTS = (0.0, 0.5, 0.95)
"""As shares of the time that the phase lasts without the fault."""

_CIRCLE = {"kind": "circle", "radius": 1.2, "frequency": 1.0, "from_rest": False}
OUTDOORS = {
    "name": "circle",
    "trajectory": _CIRCLE,
    "duration": 1.5,
    "height": 2.0,
    "tilt__angle_deg": 45.0,
    "safety": {"fence_radius": 4.0, "max_height": 4.0, "max_flight_tilt_deg": 60.0},
    "limits__score_from": 0.0,
    "log__rate": 10,
}
ROOMY = OUTDOORS | {"safety__fence_radius": 10.0}
"""Near the fence a flight without states does not wait for them, and so would not find a stuck servo."""
_UPRIGHT = {key: value for key, value in ROOMY.items() if key != "tilt__angle_deg"}
INDOORS = {"name": "indoor", "trajectory": _CIRCLE, "duration": 1.5, "tilt__mode": "fixed", "log__rate": 10}


class Story(NamedTuple):
    """A flight, the phases of it that get faults, and what happens in it anyway as a phase begins."""

    settings: dict[str, Any]
    phases: tuple[Phase, ...]
    event: Any = None
    piloted: bool = False
    parts: tuple[int, int] | None = None
    """How many motors, and hinges that yaw, are to fail. Then it gets no other faults."""
    event_in: Phase = Phase.TRACKING

    def begin(self):
        trial = Trial(scenario(**self.settings), self.piloted)
        trial.on_entering = {self.event_in: self.event} if self.event else {}
        return trial


def _phases(names):
    return tuple(Phase[name.upper()] for name in names.split())


_STUCK = FAULTS["servo: stuck"]
STORIES = {
    "outdoors": Story(
        OUTDOORS,
        _phases(
            "connecting configuring arming takeoff engaging lead_in tracking lead_out handing_back holding "
            "landing"
        ),
    ),
    "indoors": Story(INDOORS, _phases("takeoff tracking landing")),
    "piloted": Story(OUTDOORS, _phases("standby handing_back"), piloted=True),
    "interrupted": Story(
        OUTDOORS, _phases("untilting"), partial(faults.ask_to_end, reason="interrupted by SIGINT")
    ),
    "no states": Story(ROOMY, _phases("coasting"), FAULTS["gap: states 1.0"]),
    "no answer": Story(OUTDOORS, _phases("unheard released"), FAULTS["gap: link 0.32"]),
    "stuck at 45": Story(
        ROOMY,
        _phases("tracking lead_out untilting descending ground_contact touched_down letting_go"),
        _STUCK,
    ),
    "stuck at 19": Story(ROOMY | {"tilt__angle_deg": 19.0}, _phases("tracking lead_out"), _STUCK),
    "motors": Story(ROOMY | MOTORS, _phases("engaging lead_in tracking handing_back")),
    "motors, stuck at 45": Story(ROOMY | MOTORS, _phases("descending ground_contact"), _STUCK),
    "a dead motor in Hold": Story(
        _UPRIGHT | {"vehicle": OCTOROTOR},
        _phases("taking_back"),
        PART_FAULTS["motor: 1 dead"],
        event_in=Phase.ENGAGING,
    ),
}

_LEVEL = {"attitude__mode": "level", "trajectory": _CIRCLE | {"radius": 1.8}}
_VEHICLES = {
    "tiltquad": (ROOMY, 4, 0),
    "tricopter": (_UPRIGHT, 3, 1),
    "arm-tilts": (_UPRIGHT | _LEVEL, 4, 4),
    "canted-hex": (_UPRIGHT | _LEVEL, 6, 0),
    "omni-octo": (_UPRIGHT | _LEVEL, 8, 0),
    "many": (ROOMY, 6, 0),
    "six-arms": (_UPRIGHT | _LEVEL, 6, 6),
}
PART_STORIES = {
    f"parts of {name}{words}": Story(
        settings | route | {"vehicle": SIX_ARMS if name == "six-arms" else name, "truth__rough": True},
        _phases("takeoff engaging lead_in tracking lead_out handing_back holding landing"),
        parts=tuple(parts),
    )
    for name, (settings, *parts) in _VEHICLES.items()
    for words, route in (("", {}), (" on the motors", MOTORS))
}
ALL_STORIES = STORIES | PART_STORIES


class Slot(NamedTuple):
    """A moment of a story."""

    story: str
    phase: Phase
    steps: int
    """Into that phase."""

    def __str__(self):
        return f"{self.story}, {self.phase!s} + {self.steps * 0.004:.3f} s"

    def reach(self, earlier=None):
        """A trial at this moment: a new one, or one that is at an `earlier` moment of the story."""
        trial = (earlier or ALL_STORIES[self.story].begin()).fly_to(self.phase)
        return trial.fly_steps(self.steps - trial.steps_in[self.phase])

    def faults(self):
        """All but the wild commands where we give none, and those of a link that the flight has not."""
        if parts := ALL_STORIES[self.story].parts:
            return faults.part_faults(*parts)
        absent = ("command",) * (self.phase not in IN_CONTROL) + ("xrce",) * ("motors" not in self.story)
        return [name for name in FAULTS if not name.startswith(absent)]


@cache
def undisturbed(story):
    return ALL_STORIES[story].begin().finish()


def slots(story):
    steps = undisturbed(story).steps_in
    return list(
        dict.fromkeys(
            Slot(story, phase, int(share * steps[phase]))
            for phase in ALL_STORIES[story].phases
            for share in MOMENTS
        )
    )


def fly_case(trial, slot, fault):
    """Put a fault into a trial that has reached its slot. Returns the rules broken, and the excuse if any."""
    (FAULTS | PART_FAULTS)[fault](trial)
    breaches = trial.finish().breaches
    if fault.startswith("sample") and trial.outcome is not undisturbed(slot.story).outcome:
        breaches.append(f"one sample changed the outcome to {trial.outcome}")
    return [f"{breach} (reason: {trial.reason})" for breach in breaches], trial.lost_by


def fly_in_copies(cases):
    """Each slot and fault with what `fly_case` returns for it, as it is done.

    `cases` gives that function's arguments. Each is flown in a fork, and so leaves its trial as it is.
    """
    forking, flying = multiprocessing.get_context("fork"), {}

    def landed():
        for pipe in multiprocessing.connection.wait(flying):
            with pipe:
                yield pipe.recv()
            flying.pop(pipe).join()

    for case in cases:
        while len(flying) >= multiprocessing.cpu_count():
            yield from landed()
        gc.freeze()  # or each copy's collector would touch, and so copy, all of the memory
        ours, theirs = forking.Pipe(duplex=False)
        with theirs:
            flying[ours] = forking.Process(target=_fly_in_this_copy, args=(theirs, *case))
            flying[ours].start()
    while flying:
        yield from landed()


def _fly_in_this_copy(pipe, trial, slot, fault):
    try:
        pipe.send((slot, fault, *fly_case(trial, slot, fault)))
    except Exception:
        pipe.send((slot, fault, [traceback.format_exc()], None))
