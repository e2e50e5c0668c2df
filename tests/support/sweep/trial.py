"""A flight on the bench that faults can be put into, judged by the plant's truth and the stand-in's state."""

import json
import math
import re
import tempfile
from collections import Counter
from pathlib import Path

from gacore import Tilts, norm
from gacore.damaged_allocation import Ability
from gacore.net_thrust import net_tilts
from hil.errors import AutopilotError
from hil.options import RunMode
from hil.plant.hinges import forward_tilt
from hil.plant.sensors import STEP
from hil.px4.modes import Mode
from hil.px4.streams import STATE_RATE
from hil.runner.setup import shake_rules
from hil.safety.prognosis import outlook
from hil.telemetry.feed import Feed, Listener
from hil.telemetry.phase import Phase
from hil.telemetry.recording import Recording, RunLabel
from hil.telemetry.report.ulog_reader import LogReader
from hil.telemetry.summary import Outcome
from tests.support.bench import Bench
from tests.support.commands import Log

LONGEST_RUN = 150.0
PX4_HOLDS = math.radians(16.0)
ABOVE_THE_GROUND = 0.3
"""m. A foot of a tilted vehicle touches when its centre is 0.2 m up."""
LINK_TIMEOUT = 0.75
"""Of the time for which PX4 waits for a setpoint. It is asked for an answer at least four times in that."""
GENTLE = 1.2
"""m/s down, for a vehicle that has lost a part."""
TURNING = 2.0
"""rad/s. A foot that catches can make the verdict's limit of that."""
NAMED_WITHIN = 0.1
"""Seconds in the air. On the ground a dead motor does not show."""

LONGEST_BLIND_FLIGHT = 2.0
"""Seconds without a usable state that a flight must survive."""


def split(data):
    """The MAVLink 2 frames in some bytes."""
    frames = []
    while data:
        frames.append(data[: data[1] + 12])
        data = data[data[1] + 12 :]
    return frames


def passed_through(filters, data):
    if not filters:
        return data
    frames = split(data)
    for change in list(filters):
        frames = change(frames)
    return b"".join(frames)


class Tape(Listener):
    """Keeps all that a flight publishes. The log is written from it at the end, as its thread cannot fork."""

    def __init__(self):
        self.calls = []
        for name in ("begin", "sample", "message", "frame_fixed"):
            setattr(self, name, lambda *arguments, name=name: self.calls.append((name, arguments)))


class Trial:
    def __init__(self, flown, piloted=False):
        self.scenario, self.piloted = flown, piloted
        self.bench = Bench(flown, {"piloted": piloted}, state_rate=STATE_RATE)
        self.commander, self.tape = self.bench.stand_in.commander, Tape()
        self.bench.flight.feed.listeners = [self.tape]
        self.downlink, self.uplink = [], []
        """Functions from frames to frames."""
        self.bench.downlink = lambda data: [passed_through(self.downlink, data)]
        self.bench.uplink = self._send
        self.on_entering = {}
        self.done, self.refused = set(), set()
        """What has been done to the flight, and the modes that were refused to it."""
        self.steps_in, self.breaches = Counter(), []
        self.lost_by = None
        """Why the vehicle crashed or left the fence, if it was beyond help."""
        self.outcome = self.reason = self._error = None
        self.damage = self._ability = self._touchdown = None
        self._may_turn = self._touched_turning = False
        self._pilots_mode = self._centre = None
        self._mode = self.commander.mode
        self._link_failed = self._had_failsafe = self._has_flown = self._taken_from_us = False
        self._longest_delay = self._blind_for = 0.0
        self._px4_had_a_wide_tilt = self._blind_at_the_ground = False
        self._without_thrust = self._overruled = self._outages = self._steps_aloft_damaged = 0
        self._braking_distance = 0.0
        """At the speed with which it was last inside the fence."""

    @property
    def now(self):
        return self.bench.now

    @property
    def phase(self):
        return self.bench.flight.phase

    @property
    def height(self):
        return -self.bench.truth.state.position.z

    @property
    def has_ended(self):
        return self.bench.session.finished or self._error is not None or self.now > LONGEST_RUN

    def disturb(self, what, seconds, change, lasts=0.0):
        """Put on the link a gap of `seconds`, or a delay of as many that `lasts`."""
        self.done.add(what)
        self._outages += 1
        self._longest_delay = max(self._longest_delay, seconds if lasts else 0.0)
        if what != "uplink":
            self._blind_for += seconds + (lasts if seconds > 0.3 else 0.0)
            self._blind_at_the_ground |= seconds > 0.2 and self.height < 0.4 and self._has_flown
        timeout = LINK_TIMEOUT * self.bench.stand_in.parameters["COM_OF_LOSS_T"]
        self._link_failed |= what != "states" and (seconds > timeout or "outage" in self.done)
        self.done |= {"outage"} if what != "states" else set()
        self.downlink += [change] * (what != "uplink")
        self.uplink += [change] * (what in ("uplink", "link"))

    def suffer(self, damage):
        """A motor or hinges have just failed."""
        self.damage = damage
        self.done.add("motor" if damage.losses else "hinge")
        airframe = self.scenario.vehicle.airframe_model()
        left = outlook(airframe, self.bench.flight.offboard.freedom, damage)
        self._ability, self._may_turn = left.ability, not left.holds_heading

    @property
    def tilt(self):
        """The true forward one of the whole thrust."""
        geometry = self.bench.flight.offboard.airframe.geometry
        tilt = forward_tilt(geometry, self.bench.truth.hinges)
        return tilt if abs(tilt) < PX4_HOLDS else net_tilts(geometry, Tilts(tilt)).forward

    def _send(self, data):
        self.done |= {"failsafe"} if self.commander.failsafe else set()  # what we send may end it
        return passed_through(self.uplink, data)

    def pilot_chose(self, mode):
        self.done.add("pilot")
        # Hold or Land just before we ask for it ourselves cannot be told from our own order.
        is_ours_too = mode is not Mode.POSITION and self.phase in (Phase.LEAD_OUT, Phase.UNTILTING)
        self._taken_from_us |= self._mode is Mode.OFFBOARD and self.phase in FLOWN and not is_ours_too
        # On the ground the run is what the user asked for. PX4's own take-off ends in Hold.
        is_plain = self.commander.armed and (mode is not Mode.HOLD or self._has_flown)
        self._pilots_mode = mode if is_plain else None

    def fly_to(self, phase):
        while self.phase is not phase and not self.has_ended:
            self.step()
        return self

    def fly_steps(self, count):
        for _ in range(count):
            if not self.has_ended:
                self.step()
        return self

    def step(self):
        if event := self.on_entering.pop(self.phase, None):
            event(self)
        self.steps_in[self.phase] += 1
        if self.bench.vehicle.steps % 50 == 0:
            self._be_the_pilot()
        _, (*_, sinking), _, (*_, turning) = self.bench.truth.state
        is_coming_down = self.phase in (Phase.DESCENDING, Phase.GROUND_CONTACT)
        try:
            self.bench.step()
        except AutopilotError as error:
            self._error = error
        self._require(not self.commander.has_fought, "a motor command came while PX4 had the vehicle")
        if is_coming_down and self.damage and self.bench.truth.on_ground and not self._touchdown:
            self._touchdown = sinking
            self._require(sinking < GENTLE or self._is_beyond_help(), "it comes down hard")
            self._touched_turning = abs(turning) > TURNING
        self._steps_aloft_damaged += bool(self.damage) and self.height > ABOVE_THE_GROUND
        self._check_thrust()
        self._check_hand_over()
        self._check_pilot()
        self._check_place()

    def finish(self):
        while not self.has_ended:
            self.step()
        self.outcome, self.reason = self.bench.session.ending(self._error)
        self._require(self.now <= LONGEST_RUN, "the run does not end")
        self._require(self.outcome is not Outcome.CRASHED or self._is_beyond_help(), "it crashed")
        self._check_reason(self.reason or "")
        self._check_log()
        return self

    def _require(self, holds, breach):
        if not holds and not any(known.endswith(breach) for known in self.breaches):
            self.breaches.append(f"at {self.now:.2f} s in {self.phase!s}: {breach}")

    def _is_beyond_help(self):
        """Only these can excuse a crash or a breach of the fence. docs/safety.md lists them."""
        done, failed_servo = self.done, "servo" in self.done
        causes = {
            "the table foretold that it falls": self._ability is Ability.FALLS,
            "the table foretold that it drops into a spin": self._ability is Ability.MUST_SPIN,
            "the table foretold that it turns, and it touched down gently": self._may_turn
            and self._touched_turning,
            "a motor is dead, and the link is lost or a second late": (
                "motor" in done and (self._link_failed or self._longest_delay >= 1.0)
            ),
            "disarmed in the air": "disarm in the air" in done,
            "a pilot takes a vehicle whose servo has failed": (
                failed_servo and self._px4_had_a_wide_tilt and "pilot" in done
            ),
            "PX4's failsafe takes a vehicle whose servo has failed": (
                failed_servo and self._px4_had_a_wide_tilt and self._link_failed
            ),
            "a failed servo, and a delay beyond the loop's margin": failed_servo
            and self._longest_delay >= 0.25,
            "a failed servo, and no states as it touches the ground": failed_servo
            and self._blind_at_the_ground,
            "the servo reverses while no states come": "reversed servo" in done and self._blind_for > 0.2,
            "two outages at once leave it blind for over 2 s, or blind with a long delay": (
                self._outages > 1 and (self._blind_for > LONGEST_BLIND_FLIGHT or self._longest_delay >= 0.25)
            ),
            "the link dies nearer to a wall than PX4 can brake": self._link_failed
            and self.scenario.safety.ceiling,
        }
        self.lost_by = self.lost_by or next((cause for cause, applies in causes.items() if applies), None)
        return self.lost_by is not None

    def _be_the_pilot(self):
        commander = self.commander
        commander.take_sticks((0, 0, 0, 0))
        if not (self.piloted and self.phase is Phase.STANDBY):
            return
        if not commander.armed and self.height < 0.05:
            self._pilots_mode = None
            commander.set_mode(Mode.TAKEOFF)
            commander.arm()
        elif commander.mode is not Mode.TAKEOFF and norm(commander.state.velocity) < 0.3:
            self._pilots_mode = None if commander.set_mode(Mode.OFFBOARD) else self._pilots_mode
        if self.bench.flight.elapsed > 30.0:
            self.done.add("interrupted by SIGINT")
            self.bench.flight.abort("interrupted by SIGINT")

    def _check_thrust(self):
        commander, aloft = self.commander, self.height > ABOVE_THE_GROUND
        is_cut = aloft and commander.armed and commander.mode is Mode.OFFBOARD and commander.thrust < 0.02
        self._without_thrust = self._without_thrust + 1 if is_cut else 0
        allowed = 0.02 if "command" in self.done else 0.0  # a wild command lasts until the next
        self._require(
            self._without_thrust * STEP <= allowed or self._ability is Ability.FALLS,
            "the thrust is cut above the ground",
        )

    def _check_hand_over(self):
        commander, before, self._mode = self.commander, self._mode, self.commander.mode
        self._had_failsafe |= (
            commander.failsafe and self.height > ABOVE_THE_GROUND and self.phase is not Phase.STANDBY
        )
        self._has_flown |= self.phase is Phase.LEAD_IN
        is_tilted = abs(self.tilt) > PX4_HOLDS
        if not (is_tilted and commander.armed and commander.mode is not Mode.OFFBOARD):
            return
        is_aloft = self.height > ABOVE_THE_GROUND
        # Any mode but Land lifts the vehicle again, however near the ground it gets it.
        if is_aloft or commander.mode is not Mode.LAND:
            self._px4_had_a_wide_tilt = True
        if is_aloft and before is Mode.OFFBOARD:
            could_fly = not (
                "pilot" in self.done or self._link_failed or self._blind_for > LONGEST_BLIND_FLIGHT
            )
            self._require(not could_fly, "PX4 gets a tilt that it cannot hold, while we could fly")

    def _check_pilot(self):
        chosen, mode = self._pilots_mode, self.commander.mode
        # A simulated run lands the vehicle that it took off with, if PX4 merely holds it.
        landed_by_us = (chosen, mode) == (Mode.HOLD, Mode.LAND) and not self.piloted
        self._overruled += chosen is not None and mode is not chosen and not landed_by_us
        self._require(self._overruled <= 2, "the pilot is overruled for more than a round trip")

    def _check_place(self):
        if self.lost_by or self._pilots_mode:
            return
        (position, velocity, *_), safety = self.bench.truth.state, self.scenario.safety
        plan, speed = self.bench.flight.offboard.plan, norm(velocity)
        if plan and not self._centre:  # the estimator's frame need not be the truth's
            self._centre = plan.start + position - self.bench.flight.navigation.state.position
        distance = math.dist(position[:2], (self._centre or safety.floor_centre)[:2])
        beyond = max(distance - safety.fence_radius, self.height - safety.max_height)
        if beyond <= 0.0:
            self._braking_distance = speed * max(0.5, 0.1 + 0.28 * speed)  # as docs/indoors.md gives it
        self._require(
            beyond <= self._braking_distance or self._is_beyond_help(), "it is too far beyond the fence"
        )

    def _check_reason(self, reason):
        done, truth, last = self.done, self.bench.truth, reason.rpartition("; ")[2]
        visited, disturbed = self.bench.flight.visited, done & {"states", "downlink", "uplink", "link"}
        only_if = {
            "pilot": "pilot" in done,
            "failsafe took": "failsafe" in done,
            "servo": "servo" in done,
            "disarmed": done & {"disarm", "disarm in the air"} or truth.on_ground,
            "guard": "the guard process has died" in done,
            "controller": "command" in done,
            "newest state": disturbed,
            "not answered": "outage" in done,
            "neither Hold nor Land": self.refused or "outage" in done,
            # A wrong heading turns each push of the position loop, which then whirls.
            "oscillates": self._longest_delay or disturbed or done & {"servo", "reset: heading 0.3"},
            "swung wildly": disturbed or done & {"servo", "command", "hinge"},
            "uXRCE-DDS": "xrce" in done,
            "thrust, so we land it": "motor" in done,
            "hinge": "hinge" in done,
            "touched something": False,
            "rebooted": False,
            "updraught": False,
        }
        for words, happened in only_if.items():
            self._require(happened or words not in reason, f'the reason wrongly says "{words}"')
        must_say = {
            "pilot": self._taken_from_us and not self.bench.session.mission.crashed,
            "disarmed": "disarm in the air" in done and self.bench.session.mission.crashed,
            "failsafe": self._had_failsafe and self._has_flown and not self.bench.session.mission.crashed,
            "guard": "the guard process has died" in done,
            "servo": abs(self.tilt) > PX4_HOLDS and not self.damage and Phase.DESCENDING in visited,
        }
        has_flown_damaged = self._steps_aloft_damaged * STEP > NAMED_WITHIN
        for motor in self.damage.losses if has_flown_damaged else ():
            is_named = re.search(rf"motor (\d or )?{motor + 1}( or \d)? gives no thrust", reason)
            self._require(is_named, "the dead motor is not named")
        for words, happened in must_say.items():
            self._require(not happened or words in reason, f'the reason does not say "{words}"')
        if last.endswith(("so we land it", "we landed it")):
            self._require(Phase.TOUCHED_DOWN in visited and truth.on_ground, "we did not land it")
        if not (self.piloted or self._pilots_mode or self.lost_by or self._error):
            self._require(truth.on_ground and not self.commander.armed, "it has not landed")

    def _check_log(self):
        with tempfile.TemporaryDirectory() as name:
            folder, feed = Path(name), Feed()
            label = RunLabel("sweep", "ga", 1, RunMode.STAND_IN)
            recording = Recording(
                folder, label, "", self.scenario.limits, False, feed, shake_rules(self.scenario)
            )
            for method, arguments in self.tape.calls:
                getattr(feed, method)(*arguments)
            recording.finish(self.outcome, self.reason, **self.bench.session.results())
            stored = json.loads((folder / "summary.json").read_text())
            self._require(stored["log_lost_s"] == 0.0, "a part of the log is lost")
            if any(method == "sample" for method, _ in self.tape.calls):
                log = Log(folder)
                self._require(not (log.ulog.file_corruption or log.ulog.dropouts), "the log is damaged")
                self._require(log.time("flight_phase")[-1] > self.now - 0.11, "the log ends early")
                logged = LogReader(folder / "flight.ulg").summary()
                self._require(logged["reason"] == stored["reason"], "the log has another reason")


FLOWN = (Phase.LEAD_IN, Phase.TRACKING, Phase.LEAD_OUT, Phase.UNTILTING, Phase.COASTING, Phase.DESCENDING)
