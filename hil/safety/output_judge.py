"""The one judge of what a set of parameters would make a board's outputs do, whatever its source."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from hil.errors import InputError
from hil.parameters.output_roles import Duty, mixed_outputs, role_of, rotors_of
from hil.parameters.output_signals import OutputState, idle_value
from hil.px4.allocator import has_legacy_mixer
from hil.px4.outputs import MOTORS, Output, is_real
from hil.px4.parameters import Value
from hil.safety.rewiring import rewirings
from hil.safety.wiring import SpeedController, speed_controllers, throttle

_DEAD_BAND = 0.06
"""Of full throttle. A two-way speed controller stands still within about 30 us of its middle."""
_HIGHEST_IDLE = 0.4
"""Of full throttle. PX4 allows no higher minimum."""


class Hazard(NamedTuple):
    """A way in which a rotor could turn unasked."""

    output: Output
    state: OutputState | None
    """None if it would follow orders that are meant for something else."""
    throttle: float
    text: str


class PushIntent(NamedTuple):
    """What the user has said about a change."""

    named: Collection[Output] = ()
    """The outputs given with `--servo-output`, or whose function a file sets."""
    rewired: bool = False
    escs_changed: bool = False
    for_flight: bool = False
    """The board is to be fit for flight afterwards, so no hazard may remain, however old."""
    for_simulation: bool = False
    """Simulated outputs may become anything."""
    restoring: bool = False


def hazards(parameters: Mapping[str, Value], wiring: Mapping[Output, SpeedController]) -> list[Hazard]:
    """Every way in which these parameters could turn a rotor on that wiring."""
    return [hazard for item in wiring.items() for hazard in _hazards_of(*item, parameters)]


def _hazards_of(
    output: Output, controller: SpeedController, parameters: Mapping[str, Value]
) -> Iterator[Hazard]:
    role = role_of(output, parameters)
    if role.duty in (Duty.TILT, Duty.STEERING, Duty.PAYLOAD):
        yield Hazard(output, None, 1.0, f"the motor on {output} is driven as {role.name}")
    for state in OutputState:
        if gives_thrust(output, controller, parameters, state):
            given = throttle(output, controller, parameters, state)
            yield Hazard(output, state, given, f"the motor on {output} gets {in_words(given)} when {state}")


def gives_thrust(
    output: Output, controller: SpeedController, parameters: Mapping[str, Value], state: OutputState
) -> bool:
    """Whether the motor turns, or once armed does more than idle."""
    may_idle = state is OutputState.ARMED and idle_value(output, parameters) == -1.0
    dead_band = _DEAD_BAND if controller.two_way else 0.0
    given = throttle(output, controller, parameters, state)
    return not -dead_band <= given <= (_HIGHEST_IDLE if may_idle else dead_band)


def in_words(given: float) -> str:
    return f"{abs(given):.0%} {'reverse' if given < 0.0 else 'throttle'}"


def wiring_after(
    before: Mapping[str, Value], after: Mapping[str, Value], intent: PushIntent
) -> dict[Output, SpeedController]:
    """The speed controllers that `after` will meet: the present ones, unless the user says otherwise."""
    present, described = speed_controllers(before, intent.named), speed_controllers(after, intent.named)
    if intent.rewired:
        present = {
            output: one
            for output, one in present.items()
            if output in described or output not in intent.named
        }
    return present | described if intent.escs_changed else described | present


def judge(before: Mapping[str, Value], after: Mapping[str, Value], intent: PushIntent) -> list[str]:
    """Raises `InputError` unless a board may go from `before` to `after`. Returns the warnings."""
    if intent.for_simulation or intent.restoring:
        before, after = _without_simulated_outputs(before), _without_simulated_outputs(after)
    wiring = wiring_after(before, after, intent)
    remaining = hazards(after, wiring)
    # A timer keeps its protocol until the reboot.
    until_reboot = hazards({**after, **{name: before[name] for name in before if "_TIM" in name}}, wiring)
    objections = [
        *_taken_outputs(before, after, intent),
        *_other_vehicle(before, after, intent),
        *_new_hazards(before, [*remaining, *until_reboot], intent),
    ]
    if objections:
        raise InputError("\n".join(objections))
    lacking = rotors_without_output(after) if intent.for_flight and not has_legacy_mixer(after) else None
    return [*(hazard.text for hazard in remaining), *filter(None, [lacking])]


def _without_simulated_outputs(parameters: Mapping[str, Value]) -> dict[str, Value]:
    simulated = (output for output in mixed_outputs(parameters) if not is_real(output, parameters))
    return {**parameters, **dict.fromkeys(map(str, simulated), 0)}


def _taken_outputs(
    before: Mapping[str, Value], after: Mapping[str, Value], intent: PushIntent
) -> Iterator[str]:
    for output, function in mixed_outputs(before).items():
        role = role_of(output, before)
        if role.duty is Duty.PAYLOAD and after[str(output)] != function and output not in intent.named:
            yield f"{output} drives {role.name}, and you did not name that output."
    enabled = mixed_outputs(after).keys() - mixed_outputs(before).keys()
    if after.get("SYS_HITL") and (real := sorted(output for output in enabled if is_real(output, after))):
        yield f"the board is set up for HITL, in which PX4 would drive {real[0]} too. Restore it first."


def _other_vehicle(
    before: Mapping[str, Value], after: Mapping[str, Value], intent: PushIntent
) -> Iterator[str]:
    if intent.restoring:
        before = _without_undone_copies(before, after)
    wiring = speed_controllers(before, intent.named)
    if intent.rewired or not wiring or not mixed_outputs(after):
        return
    if before.get("CA_ROTOR_COUNT") == 0 and after["CA_ROTOR_COUNT"] != 0 and not intent.restoring:
        yield (
            "the board has motors, but CA_ROTOR_COUNT is 0, as after a push that was cut off. Put its backup "
            "back with `hil params restore`, or add --rewired if the motors are wired as the file says."
        )
    duties = {output: role_of(output, before).duty for output in wiring}
    rotors = [output for output, duty in duties.items() if duty is Duty.ROTOR]
    is_damaged = not set(duties.values()) <= {Duty.ROTOR, Duty.SPARE}
    if rotors and not is_damaged and (found := rewirings(before, after, rotors)):
        yield (
            f"these parameters are for another vehicle than the board is set up for:{_listed(found)}"
            "Fix: give this vehicle's own file, which `hil init --from` writes from the board. If the motors "
            "really are wired and turning as these parameters say, add --rewired."
        )


def _without_undone_copies(before: Mapping[str, Value], after: Mapping[str, Value]) -> dict[str, Value]:
    """A backup may take back a second output with some function, since the vehicle flew on the first."""
    functions = mixed_outputs(before)
    kept = {function for output, function in functions.items() if after[str(output)] == function}
    copies = [str(one) for one, function in functions.items() if function in kept and not after[str(one)]]
    return {**before, **dict.fromkeys(copies, 0)}


def _new_hazards(before: Mapping[str, Value], found: list[Hazard], intent: PushIntent) -> Iterator[str]:
    """An old hazard does not stop a file, which may be one step of its repair."""
    wiring = speed_controllers(before, intent.named)
    old = {(hazard.output, hazard.state): abs(hazard.throttle) for hazard in hazards(before, wiring)}

    def is_excused(hazard: Hazard) -> bool:
        is_old = abs(hazard.throttle) <= old.get((hazard.output, hazard.state), 0.0)
        if hazard.state is OutputState.FAILSAFE:  # some users want the motors to idle then
            return is_old or (intent.restoring and hazard.output not in wiring)
        return is_old and not intent.for_flight

    if refused := [hazard for hazard in found if not is_excused(hazard)]:
        texts = _listed([hazard.text for hazard in refused])
        yield f"with these parameters a propeller could turn unasked:{texts}Fix: {remedy_for(refused)}."


def remedy_for(found: list[Hazard]) -> str:
    if any(hazard.state is None for hazard in found):
        return (
            "if a motor is on that output, give this vehicle's own file, and undo any push of another with "
            "`hil params restore`. If none is, disable the output in QGroundControl"
        )
    return (
        "a reversible rotor (CA_R_REV) needs a speed controller that runs both ways, and rests in the middle "
        "of its range; any other rests at the bottom. If yours run as the vehicle file says, "
        "`hil params push --target flight --escs-changed` sets the outputs to match"
    )


def rotors_without_output(parameters: Mapping[str, Value]) -> str | None:
    functions = mixed_outputs(parameters).values()
    lacking = [str(rotor + 1) for rotor in rotors_of(parameters) if MOTORS[rotor] not in functions]
    return f"no output drives rotor {', '.join(lacking)}" if lacking else None


def _listed(texts: list[str]) -> str:
    return "".join(f"\n  {text}" for text in dict.fromkeys(texts)) + "\n"
