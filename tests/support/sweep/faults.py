"""The faults of the sweep. Each is a function that does something to a `Trial` at its present moment."""

import math
from collections import deque
from functools import partial

import gacore
from gacore.damage import Damage
from hil.px4.modes import Mode
from hil.px4.wire import Encoder, mavlink
from hil.scenario.faults import Fault
from hil.sim.faults import FaultSchedule
from tests.support.bench import scenario

GAPS = (0.05, 0.22, 0.32, 1.0, 2.0)
DELAYS = (0.05, 0.25, 1.0, 2.0)
DELAY_LASTS = 3.0
NUMBERS = ("x", "y", "z", "vx", "vy", "vz", "rollspeed", "pitchspeed", "yawspeed")
_PARSER, _ENCODE = mavlink.MAVLink(None), Encoder(1, 1)


def kind_of(frame):
    return int.from_bytes(frame[7:10], "little")


def is_state(frame):
    return kind_of(frame) == mavlink.MAVLINK_MSG_ID_ODOMETRY


def changed(frame, change):
    message = _PARSER.decode(bytearray(frame))
    change(message)
    return _ENCODE(message)


def wrong_sample(trial, change, kind=mavlink.MAVLINK_MSG_ID_ODOMETRY):
    """The next message of this kind alone is changed."""

    def once(frames):
        for index, frame in enumerate(frames):
            if kind_of(frame) == kind:
                trial.downlink.remove(once)
                return [*frames[:index], changed(frame, change), *frames[index + 1 :]]
        return frames

    trial.downlink.append(once)


def add_to(field, amount):
    def change(message):
        if field.startswith("q"):
            message.q[int(field[1])] += amount
        else:
            setattr(message, field, getattr(message, field) + amount)

    return change


def turn(message, roll=0.0, yaw=0.0):
    message.q = gacore.to_quaternion(gacore.from_euler(roll, 0.0, yaw) * gacore.from_quaternion(message.q))


def reset(trial, change, name):
    """All states from now on are changed, and say that the estimator was reset."""

    def counted(message):
        change(message)
        message.reset_counter += 1

    trial.done.add(f"reset: {name}")
    trial.downlink.append(lambda frames: [changed(f, counted) if is_state(f) else f for f in frames])


def gap(trial, seconds, what):
    """`what` is lost: the states, all that comes down, all that goes up, or the whole link."""
    end = trial.now + seconds

    def lose(frames):
        return frames if trial.now > end else [f for f in frames if what == "states" and not is_state(f)]

    trial.disturb(what, seconds, lose)


def delay(trial, seconds, what):
    """`what` is late for a while, and keeps its order."""
    end, held = trial.now + DELAY_LASTS, deque()

    def hold(frames):
        passed = [frame for frame in frames if what == "states" and not is_state(frame)]
        due = trial.now + (seconds if trial.now < end else 0.0)
        held.extend((due, frame) for frame in frames if frame not in passed)
        while held and held[0][0] <= trial.now:
            passed.append(held.popleft()[1])
        return passed

    trial.disturb(what, seconds, hold, DELAY_LASTS)


def xrce_gap(trial, seconds, what):
    """On the link to the motors `what` is lost: the downlink, the uplink, both, or MAVLink with them."""
    end = trial.now + seconds

    def lose(messages):
        return messages if trial.now > end else []

    trial.done.add("xrce")
    if what != "uplink":
        trial.bench.xrce_downlink = lose
    if what != "downlink":
        trial.bench.xrce_uplink = lose
    if what == "both links":
        gap(trial, seconds, "link")


def wrong_gyro(trial, rate):
    """The next sample alone is changed."""
    client = trial.bench.stand_in.xrce
    step = client.step

    def once(now, _, *mode):
        client.step = step
        step(now, gacore.Bivector(rate, -rate, rate), *mode)

    trial.done.add("gyro")
    client.step = once


def xrce_restart(trial):
    trial.done.add("xrce")
    trial.bench.stand_in.xrce.start_again()


def wild_command(trial, change):
    """The next command alone is changed, whichever controller gives it."""
    loop = trial.bench.flight.offboard._loop
    step = loop._step

    def once(model, airframe, controller, *rest):
        loop._step = step
        return step(model, airframe, lambda *seen: change(controller(*seen)), *rest)

    trial.done.add("command")
    loop._step = once


def pilot(trial, mode):
    before = trial.commander.mode
    if trial.commander.set_mode(mode) and mode is not before:
        trial.pilot_chose(mode)


def refuse(trial, modes):
    trial.bench.refuse(modes, trial.refused.add)


def disarm(trial):
    if trial.commander.armed:
        trial.done.add("disarm in the air" if trial.height > 0.05 else "disarm")
        trial.commander.armed = trial.commander.airborne = False


def ask_to_end(trial, reason):
    """As the runner does when the guard has died, or a signal has come."""
    trial.done.add(reason)
    trial.bench.flight.abort(reason)


def on_the_plant(flown, **fault):
    """`flown` is a bench or a session."""
    plant = flown.vehicle.plant
    schedule = FaultSchedule([Fault(at=0.0, **fault)], scenario().link, plant.world)
    schedule.advance(0.0, 0.0)
    plant.world = schedule.conditions.world


def servo(trial, kind):
    on_the_plant(trial.bench, kind=f"{kind}_servo")
    trial.done |= {"servo", f"{kind} servo"}


def dead_motor(trial, number):
    on_the_plant(trial.bench, kind="weak_motor", motor=number, factor=0.0)
    trial.suffer(Damage({number - 1: 1.0}))


def failed_hinge(trial, kind, number):
    """Without a `number` all fail."""
    on_the_plant(trial.bench, kind=f"{kind}_servo", hinge=number)
    angles = {at: one.value for at, one in enumerate(trial.bench.truth.hinges) if number in (None, at + 1)}
    trial.suffer(Damage(stuck=angles) if kind == "stuck" else Damage(reversed=tuple(angles)))


def part_faults(motors, hinges):
    """The names of those that a vehicle with so many motors, and hinges that yaw, can have."""
    which = [*range(1, hinges + 1), *["all"] * (hinges > 1)]
    of_hinges = [f"hinge: {one} {kind}" for one in which for kind in ("stuck", "reversed")]
    return [f"motor: {number} dead" for number in range(1, motors + 1)] + of_hinges


def _set(field, value):
    return lambda message: setattr(message, field, value)


def _replaced(**fields):
    return lambda command: command._replace(**fields)


def _raise(_):
    raise ZeroDivisionError("a wild step")


_WRONG_FIELDS = {
    **{
        f"{field} {amount:+g}": add_to(field, amount)
        for field in (*NUMBERS, "q0", "q1", "q2", "q3")
        for amount in (-0.5, 1e6, math.nan)
    },
    "vz +0.2": add_to("vz", 0.2),
    "z +inf": add_to("z", math.inf),
    "roll +1": partial(turn, roll=1.0),
    "time +0.02": add_to("time_usec", 20_000),
    "time +1000": add_to("time_usec", 1_000_000_000),
    "time zero": _set("time_usec", 0),
    **{f"{field} +1": add_to(field, 1) for field in ("reset_counter", "frame_id", "child_frame_id")},
}
_RESETS = {
    "north 0.5": add_to("x", 0.5),
    "east 30": add_to("y", 30.0),
    "down 0.2": add_to("z", 0.2),
    "vz 0.05": add_to("vz", -0.05),
    "heading 0.3": partial(turn, yaw=0.3),
}
_WILD_COMMANDS = {
    "thrust 100": _replaced(thrust=100.0),
    "thrust -100": _replaced(thrust=-100.0),
    "thrust nan": _replaced(thrust=math.nan),
    "torque 50": _replaced(torque=gacore.Bivector(50.0, -50.0, 50.0)),
    "acceleration 1e6": _replaced(expected_acceleration=gacore.Bivector(1e6, -1e6, 1e6)),
    "tilt -10": _replaced(tilt=-10.0),
    "exception": _raise,
}

_WRONG_STATUSES = {
    "mode": (mavlink.MAVLINK_MSG_ID_HEARTBEAT, "custom_mode", Mode.POSITION.custom_mode),
    "disarmed": (mavlink.MAVLINK_MSG_ID_HEARTBEAT, "base_mode", 0),
    "landed": (mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, "landed_state", mavlink.MAV_LANDED_STATE_ON_GROUND),
}

FAULTS = {
    **{
        f"sample: {name}": partial(wrong_sample, change=_set(field, value), kind=kind)
        for name, (kind, field, value) in _WRONG_STATUSES.items()
    },
    **{f"sample: {name}": partial(wrong_sample, change=change) for name, change in _WRONG_FIELDS.items()},
    **{
        f"gap: {what} {seconds}": partial(gap, seconds=seconds, what=what)
        for what in ("states", "downlink", "uplink", "link")
        for seconds in GAPS
    },
    **{
        f"delay: {what} {seconds}": partial(delay, seconds=seconds, what=what)
        for what in ("states", "downlink", "uplink")
        for seconds in DELAYS
    },
    **{f"reset: {name}": partial(reset, change=change, name=name) for name, change in _RESETS.items()},
    **{f"command: {name}": partial(wild_command, change=change) for name, change in _WILD_COMMANDS.items()},
    **{f"pilot: {mode}": partial(pilot, mode=mode) for mode in (Mode.POSITION, Mode.HOLD, Mode.LAND)},
    **{f"refused: {mode}": partial(refuse, modes=[mode]) for mode in (Mode.OFFBOARD, Mode.HOLD)},
    **{
        f"xrce: {what} {seconds}": partial(xrce_gap, seconds=seconds, what=what)
        for what in ("downlink", "uplink", "link", "both links")
        for seconds in (0.02, 0.07, 0.15, 2.0)
    },
    **{f"xrce: gyro {rate}": partial(wrong_gyro, rate=rate) for rate in (30.0, 1e6, math.nan)},
    "xrce: restart": xrce_restart,
    "refused: every mode": partial(refuse, modes=list(Mode)),
    "disarm": disarm,
    "guard: death": partial(ask_to_end, reason="the guard process has died"),
    "servo: stuck": partial(servo, kind="stuck"),
    "servo: reversed": partial(servo, kind="reversed"),
}
PART_FAULTS = {
    **{f"motor: {number} dead": partial(dead_motor, number=number) for number in range(1, 9)},
    **{
        f"hinge: {number or 'all'} {kind}": partial(failed_hinge, kind=kind, number=number)
        for number in (None, *range(1, 9))
        for kind in ("stuck", "reversed")
    },
}
