"""A planner's PX4 and the governor together, on a vehicle that is wherever its reference is."""

import json
import math

from gacore import E3, STANDARD_GRAVITY, State, Vector, from_euler, norm, rotor_between, to_euler
from hil import LiveSetpoint, RunOptions
from hil.live.commander import VirtualCommander
from hil.live.reference import LiveReference
from hil.live.vehicle_view import read_view, view_note
from hil.live.virtual_px4 import VirtualPx4
from hil.px4.modes import Mode
from hil.runner.setup import FlightSetup
from hil.safety.legs import leg_limits
from hil.scenario.reference import build_course
from hil.telemetry.feed import Feed
from tests.support.bench import Notes, hovering, scenario
from tests.support.planner import command, mavlink

STEP = 0.02


def planner_setup(**changes):
    return FlightSetup(scenario("live"), RunOptions(reference="ros2")).planner()._replace(**changes)


class VirtualFlight:
    """It hovers 3 m up. `heard` has the newest message of each kind, as pymavlink decodes it."""

    def __init__(self, is_followed=True, **changes):
        flown, self.notes = scenario("live"), Notes()
        course = build_course(flown)
        legs = leg_limits(course, flown.vehicle.airframe_model(), flown.controller, flown.safety)
        self.commander = VirtualCommander(planner_setup(**changes))
        self.px4 = VirtualPx4(self.commander)
        self.live = LiveReference(self._source, flown.live, flown.safety, legs, Feed(self.notes))
        self.course = self.live.course_from(course, Vector(0.0, 0.0, -3.0), 0.0)
        self.flags = {"armed": True, "airborne": True, "nav_state": Mode.OFFBOARD.nav_state}
        self.is_followed, self.now, self.heard, self.track = is_followed, 0.0, {}, []
        self._codec = mavlink.MAVLink(None, 245, 190)
        self.run(STEP)

    @property
    def mode(self):
        return Mode.from_custom_mode(self.heard["HEARTBEAT"].custom_mode)

    @property
    def position(self):
        return self.state.position

    @property
    def heading(self):
        return to_euler(self.state.attitude).yaw

    def say(self, message):
        """Returns the answers, by their kinds."""
        self.px4.from_planner(message.pack(self._codec))
        return self._listen()

    def ask(self, *words):
        return self.say(command(*words))["COMMAND_ACK"].result

    def switch(self, mode):
        return self.ask(mavlink.MAV_CMD_DO_SET_MODE, 1, *mode.value)

    def offboard(self, stream, seconds):
        self.run(0.1, stream)
        assert self.switch(Mode.OFFBOARD) == mavlink.MAV_RESULT_ACCEPTED
        return self.run(seconds, stream)

    def run(self, seconds, stream=None):
        """`stream` is a message, or makes one. It stops early if the vehicle is handed back."""
        for _ in range(round(seconds / STEP)):
            self.commander.now = self.now = self.now + STEP
            began_at = self.live.began_at
            reference = self.course(0.0 if began_at is None else self.now - STEP - began_at)
            position, velocity, acceleration, *_ = reference.motion
            down, level = E3 * STANDARD_GRAVITY - acceleration, from_euler(0, 0, self._yaw(reference))
            self.state = State(position, velocity, rotor_between(E3, down / norm(down)) * level)
            self.track.append(position)
            snapshot = hovering(time=self.now, estimate=self.state, reference=reference, **self.flags)
            is_followed = self.is_followed and not self.live.has_ended
            self.commander.follow(read_view(json.loads(json.dumps(view_note(snapshot, is_followed)))))
            self.px4.tell_state()
            self._listen()
            if stream:
                self.say(stream() if callable(stream) else stream)
            if is_followed:
                self.live.follow(self.now, self.state)
            elif self.is_followed:
                break
        return self

    @staticmethod
    def _yaw(reference):
        return to_euler(reference.preferred.attitude).yaw

    def _listen(self):
        answers = {
            one.get_type(): one for one in self._codec.parse_buffer(b"".join(self.px4.to_planner)) or []
        }
        self.px4.to_planner.clear()
        self.heard |= answers
        return answers

    def _source(self, _):
        commander = self.commander
        while commander.to_runner:
            if "end" in commander.to_runner.popleft():
                raise StopIteration
        note, commander.setpoint = commander.setpoint, None
        return note and LiveSetpoint(*json.loads(json.dumps(note["setpoint"])))


def place_of(north, east):
    """Latitude and longitude near the default origin, on a flat map."""
    metres = 6_371_000 * math.pi / 180
    return 47.397742 + north / metres, 8.545594 + east / metres / math.cos(math.radians(47.397742))
