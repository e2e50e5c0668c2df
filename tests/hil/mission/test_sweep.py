"""A sample of the sweep of faults, and random sequences of them. `scripts/emergency-sweep` flies it all."""

import random

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.copies import in_a_copy
from tests.support.sweep.cases import PART_STORIES, STORIES, Slot, fly_case, fly_in_copies, slots
from tests.support.sweep.faults import FAULTS

KINDS = sorted({name.partition(":")[0] for name in FAULTS} - {"xrce"})


def of_kind(kind):
    return [name for name in FAULTS if name.startswith(kind)]


def test_the_sweep_reaches_every_phase():
    assert {phase for story in STORIES.values() for phase in story.phases} == set(Phase) - {Phase.DONE}


@pytest.mark.slow
@pytest.mark.parametrize("story", STORIES)
def test_a_fault_in_each_phase_breaks_no_rule(story):
    trial = None
    for phase in STORIES[story].phases:
        chance = random.Random(f"{story} {phase.name}")
        slot = chance.choice([slot for slot in slots(story) if slot.phase is phase])
        faults = [
            name
            for name in of_kind("xrce" if "motors" in story else chance.choice(KINDS))
            if name in slot.faults()
        ]
        trial = slot.reach(trial)
        assert (trial.phase, trial.breaches) == (phase, [])
        [(_, fault, breaches, _)] = fly_in_copies([(trial, slot, chance.choice(faults or ["disarm"]))])
        assert breaches == [], f"{slot}: {fault}"


@pytest.mark.slow
@pytest.mark.parametrize("story", PART_STORIES)
def test_nor_does_a_failed_part_of_each_vehicle(story):
    chance = random.Random(story)
    phase = chance.choice([Phase.TAKEOFF, Phase.TRACKING, Phase.TRACKING, Phase.HOLDING])
    slot = Slot(story, phase, chance.randrange(250))
    fault = chance.choice(slot.faults())
    assert fly_case(slot.reach(), slot, fault)[0] == [], f"{slot}: {fault}"


@pytest.mark.slow
def test_a_delay_that_begins_with_the_descent_is_not_taken_for_the_ground():
    slot = [slot for slot in slots("stuck at 45") if slot.phase is Phase.UNTILTING][-1]
    assert fly_case(slot.reach(), slot, "delay: uplink 1.0")[0] == []


@pytest.fixture(scope="module")
def tracking():
    return Slot("outdoors", Phase.TRACKING, 10).reach()


def cut_thrust(trial):
    offboard = trial.bench.flight.offboard
    offboard.fly = offboard.cut_thrust


def hand_over_tilted(trial):
    trial.bench.session.mission._enter(Phase.LETTING_GO)


def overrule(trial):
    FAULTS["pilot: Position"](trial)
    client = trial.fly_to(Phase.RELEASED).bench.flight.client
    while not client.ask_for_mode(Mode.HOLD):
        trial.step()


def invent_a_reason(trial):
    trial.bench.flight.abort("the pilot took the vehicle")


@pytest.mark.parametrize(
    ("misdeed", "breach"),
    [
        (cut_thrust, "thrust is cut"),
        (hand_over_tilted, "tilt that it cannot hold"),
        (overrule, "overruled"),
        (invent_a_reason, "wrongly says"),
    ],
)
@in_a_copy
def test_the_rules_catch_a_runner_that_breaks_them(tracking, misdeed, breach):
    misdeed(tracking)
    assert breach in " ".join(tracking.finish().breaches)


class Emergencies(RuleBasedStateMachine):
    """Any faults, in any order, with some flying between them."""

    trial = None

    @initialize(
        story=st.sampled_from(["outdoors", "indoors", "piloted", "stuck at 45"]), steps=st.integers(0, 1500)
    )
    def take_off(self, story, steps):
        self.trial = STORIES[story].begin().fly_to(Phase.LEAD_IN).fly_steps(steps)

    @precondition(lambda self: not self.trial.has_ended)
    @rule(
        fault=st.sampled_from(KINDS).flatmap(lambda kind: st.sampled_from(of_kind(kind))),
        steps=st.integers(5, 500),
    )
    def go_wrong(self, fault, steps):
        FAULTS[fault](self.trial)
        self.trial.fly_steps(steps)

    @rule(steps=st.integers(1, 500))
    def fly_on(self, steps):
        self.trial.fly_steps(steps)

    @invariant()
    def no_rule_is_broken(self):
        assert self.trial.breaches == []

    def teardown(self):
        assert self.trial is None or self.trial.finish().breaches == [], self.trial.reason


TestEmergencies = pytest.mark.slow(Emergencies.TestCase)
TestEmergencies.settings = settings(
    max_examples=8, stateful_step_count=6, suppress_health_check=list(HealthCheck)
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("story", "phase", "steps", "fault"),
    [
        ("interrupted", Phase.UNTILTING, 0, "delay: uplink 0.25"),
        ("outdoors", Phase.TRACKING, 187, "servo: reversed"),
        ("piloted", Phase.STANDBY, 280, "disarm"),
        ("motors", Phase.ENGAGING, 125, "gap: downlink 1.0"),
        ("motors", Phase.ENGAGING, 125, "sample: mode"),
        ("motors", Phase.HANDING_BACK, 0, "xrce: downlink 0.02"),
        ("motors, stuck at 45", Phase.DESCENDING, 979, "delay: states 0.05"),
        ("a dead motor in Hold", Phase.TAKING_BACK, 0, "pilot: Land"),
        ("parts of six-arms on the motors", Phase.TRACKING, 0, "hinge: all stuck"),
        ("parts of six-arms on the motors", Phase.TRACKING, 187, "hinge: 1 stuck"),
        ("parts of six-arms on the motors", Phase.LEAD_OUT, 501, "hinge: 3 reversed"),
        ("parts of six-arms", Phase.LEAD_IN, 836, "hinge: all reversed"),
        ("parts of six-arms", Phase.TRACKING, 187, "hinge: all reversed"),
        ("parts of arm-tilts", Phase.TAKEOFF, 0, "hinge: all stuck"),
        ("parts of arm-tilts on the motors", Phase.TAKEOFF, 0, "hinge: all reversed"),
        ("parts of arm-tilts on the motors", Phase.TRACKING, 0, "hinge: all reversed"),
        ("parts of omni-octo", Phase.TAKEOFF, 0, "motor: 5 dead"),
        ("parts of omni-octo on the motors", Phase.HANDING_BACK, 0, "motor: 1 dead"),
        ("parts of six-arms on the motors", Phase.LEAD_OUT, 951, "hinge: 1 reversed"),
        ("parts of omni-octo", Phase.HOLDING, 440, "motor: 4 dead"),
        ("parts of canted-hex", Phase.TAKEOFF, 0, "motor: 4 dead"),
    ],
)
def test_the_hardest_cases_break_no_rule(story, phase, steps, fault):
    slot = Slot(story, phase, steps)
    assert fly_case(slot.reach(), slot, fault)[0] == []


@pytest.mark.slow
def test_reversed_hinges_keep_their_name_down_to_the_ground():
    slot = Slot("parts of arm-tilts on the motors", Phase.LEAD_IN, 836)
    trial = slot.reach()
    assert fly_case(trial, slot, "hinge: all reversed")[0] == []
    assert ("all hinges are reversed" in trial.reason, "stuck" in trial.reason) == (True, False)
