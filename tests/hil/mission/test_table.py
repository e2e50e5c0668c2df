"""The state table keeps its rules, and nothing beside it decides."""

import ast

from hil.mission.transitions import IN_CONTROL, RULES, Control, Trigger
from hil.telemetry.phase import Phase
from tests.support.commands import ROOT

SOURCES = {path: ast.parse(path.read_text()) for path in (ROOT / "hil").rglob("*.py")}


def successors(phase):
    return set(RULES[phase].next.values()) - {phase}


def successors_once_given_up(phase):
    """`test_failed_parts` shows that this one trigger is then off."""
    return {then for trigger, then in RULES[phase].next.items() if trigger is not Trigger.PX4_CANNOT_HOLD}


def predecessors(phase):
    return {other for other in Phase if phase in successors(other)}


def reachable(phase):
    found = successors_once_given_up(phase)
    while (more := found.union(*map(successors_once_given_up, found))) != found:
        found = more
    return found


def test_control_is_gained_and_given_up_only_where_the_rules_say():
    assert {p for p in set(Phase) - IN_CONTROL if successors(p) & IN_CONTROL} == {
        Phase.ENGAGING,
        Phase.STANDBY,
        Phase.TAKING_BACK,
    }
    assert not (reachable(Phase.RELEASED) | reachable(Phase.LETTING_GO)) & IN_CONTROL
    assert successors(Phase.TAKING_BACK) & IN_CONTROL == {Phase.DESCENDING}
    assert predecessors(Phase.HANDING_BACK) == {Phase.LEAD_OUT, Phase.UNTILTING, Phase.COASTING}
    assert all(Trigger.STUCK in RULES[phase].next for phase in predecessors(Phase.HANDING_BACK))
    assert predecessors(Phase.TOUCHED_DOWN) == {Phase.GROUND_CONTACT}
    assert all(RULES[phase].next[Trigger.TAKEN] is Phase.RELEASED for phase in IN_CONTROL)


def test_a_users_controller_flies_no_emergency():
    users = {phase for phase, rule in RULES.items() if rule.control is Control.SCENARIO}
    assert users == {Phase.LEAD_IN, Phase.TRACKING, Phase.LEAD_OUT}


def test_the_time_limits_alone_end_every_flight():
    for phase in Phase:
        for _ in Phase:
            rule = RULES[phase]
            phase = phase if phase is Phase.DONE else rule.next[rule.time_limit.cause.trigger]
        assert phase is Phase.DONE


def test_every_phase_in_the_air_has_the_fence():
    without = {phase for phase, rule in RULES.items() if Trigger.FENCE not in rule.next}
    assert without == {Phase.CONNECTING, Phase.CONFIGURING, Phase.ARMING, Phase.STANDBY, Phase.DONE}


def test_the_logged_numbers_stay():
    released = (
        "connecting configuring arming takeoff engaging standby lead_in tracking lead_out untilting "
        "handing_back released holding landing done descending"
    )
    assert [Phase(number).name.lower() for number in range(16)] == released.split()


def test_phases_are_never_compared_by_their_numbers():
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                sides = map(ast.unparse, (node.left, *node.comparators))
                assert not any(side.startswith("Phase.") for side in sides), (path, node.lineno)


def test_only_the_mission_changes_the_flights_context():
    for path, tree in SOURCES.items():
        if path.parent.name == "mission" and path.name not in ("mission.py", "context.py"):
            for node in ast.walk(tree):
                if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("flight", "self._flight"):
                    assert (isinstance(node.ctx, ast.Load), node.attr != "abort") == (True, True), path
