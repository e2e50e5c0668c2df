"""Prints docs/phases.md from the state table: `python -m scripts.phase_diagram > docs/phases.md`."""

from collections import defaultdict
from collections.abc import Iterator

from hil.mission.transitions import IN_CONTROL, RULES, Trigger
from hil.telemetry.phase import Phase

_FROM_ANYWHERE = {Trigger.CRASH, Trigger.DISARMED, Trigger.TAKEN, Trigger.FAILSAFE, Trigger.FAILED}
"""Nearly every phase has these, and their arrows would hide the others."""
_HEAD = """# The phases of a flight

Made from the table in `hil/mission/transitions.py` by `python -m scripts.phase_diagram`. In the shaded phases
our controller flies. An arrow without a label is a phase's normal end. The picture leaves out the arrows that
nearly every phase has, for a crash, a disarm, a pilot, a failsafe or a failing autopilot. The table has all.
"""


def _ways_out(phase: Phase, without: set[Trigger]) -> dict[Phase, list[str]]:
    """The triggers that lead to each other phase, in words."""
    ways = defaultdict(list)
    for trigger, target in RULES[phase].next.items():
        if target is not phase and trigger not in without:
            ways[target].append(trigger.name.lower().replace("_", " "))
    return ways


def _picture() -> Iterator[str]:
    yield from ("```mermaid", "flowchart TD")
    for phase in RULES:
        yield f'    {phase.name}["{phase!s}"]' + (":::ours" if phase in IN_CONTROL else "")
    for phase in RULES:
        for target, triggers in _ways_out(phase, _FROM_ANYWHERE).items():
            arrow = "==>" if triggers == ["next"] else f'-. "{", ".join(triggers)}" .->'
            yield f"    {phase.name} {arrow} {target.name}"
    yield from ("    classDef ours fill:#cfe3f7,color:#000", "```")


def _table() -> Iterator[str]:
    yield from ("| phase | time limit | goes on to |", "|---|---|---|")
    for phase, rule in RULES.items():
        limit = rule.time_limit
        added = (
            " after the plan's end" if limit.plus_plan else " and a slow climb" if limit.plus_height else ""
        )
        ways = [f"{target!s} ({', '.join(why)})" for target, why in _ways_out(phase, set()).items()]
        if ways:
            yield f"| {phase!s} | {limit.seconds:g} s{added} | {'; '.join(ways)} |"


def page() -> str:
    return "\n".join([_HEAD, *_picture(), "", *_table(), ""])


if __name__ == "__main__":
    print(page(), end="")
