"""How a flight ends when PX4 or the pilot does something else than it was asked, in the last phases."""

import pytest

from hil.errors import AutopilotError
from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario
from tests.support.copies import in_a_copy


@pytest.fixture(scope="module")
def holding():
    return Bench(scenario(duration=0.5, height=2.0)).run_to(Phase.HOLDING)


def choose_position(bench):
    bench.stand_in.commander.take_sticks((0, 0, 0, 0))
    assert bench.stand_in.commander.set_mode(Mode.POSITION)


@in_a_copy
def test_a_px4_that_will_not_land_fails_the_run(holding):
    with pytest.raises(AutopilotError, match="does not answer the order to land"):
        holding.refuse([Mode.LAND]).run_to()


@in_a_copy
def test_a_pilot_who_takes_the_landing_keeps_the_vehicle(holding):
    choose_position(holding.run_to(Phase.LANDING).run_for(0.3))
    assert (holding.run_to().stand_in.commander.mode, holding.truth.on_ground) == (Mode.POSITION, False)


@in_a_copy
def test_a_landing_that_late_setpoints_undo_is_ordered_again(holding):
    commander = holding.run_to(Phase.LANDING).run_for(0.3).stand_in.commander
    commander.take_setpoint(commander._goal._replace(position=commander.state.position))
    assert commander.set_mode(Mode.OFFBOARD)
    assert (holding.run_for(0.25).stand_in.commander.mode, commander.failsafe) == (Mode.LAND, False)
    assert holding.run_to().flight.is_down


@pytest.fixture(scope="module")
def climbing_indoors():
    return Bench(scenario("indoor")).run_to(Phase.TAKEOFF).run_for(2.5)


@in_a_copy
def test_an_indoor_take_off_ends_when_the_poses_do(climbing_indoors):
    sensors = climbing_indoors.vehicle.sensors
    sensors.faults = sensors.faults._replace(lost=True)
    assert "no poses" in climbing_indoors.run_for(1.5).flight.abort_reason


@in_a_copy
def test_an_indoor_take_off_ends_when_px4_stops_answering(climbing_indoors):
    climbing_indoors.uplink = lambda data: b""
    assert "not answered" in climbing_indoors.run_for(0.5).flight.abort_reason
