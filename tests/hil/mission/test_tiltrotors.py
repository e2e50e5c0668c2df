"""Hinged and canted vehicles through the stand-in. Each layout is compiled, so only two of them fly here."""

import math

import numpy as np
import pytest

import gacore as ga
from hil import AutopilotError, InputError
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.px4.modes import Mode
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario

GPS = {"sensors__position": "gps", "height": 4.0}
SWEEP = {**GPS, "duration": 3.0, "attitude__frequency": 1.0}
TURN = {
    **GPS,
    "vehicle": "omni-octo",
    "duration": 4.0,
    "attitude__turn_over_at": 0.0,
    "attitude__turn_over_time": 4.0,
}


def errors(bench):
    """The largest of the position (m) and of the attitude (deg)."""
    tracked = bench.during(Phase.TRACKING)
    turns = [~sample.reference.preferred.attitude * sample.truth.state.attitude for sample in tracked]
    return max(ga.norm(sample.error()) for sample in tracked), math.degrees(
        max(ga.norm(ga.angle_of(turn)) for turn in turns)
    )


def upright(sample):
    return sample.truth.state.attitude.rotate(ga.E3).z


class TestHinges:
    @pytest.mark.slow
    def test_it_holds_a_point_while_it_rolls_and_pitches_and_px4_lands_it(self):
        bench = Bench(scenario("pose", **SWEEP)).run_to()
        position, attitude = errors(bench)
        assert (bench.flight.abort_reason, position < 0.03, attitude < 1.5) == (None, True, True)
        assert max(map(upright, bench.during(Phase.TRACKING))) < math.cos(math.radians(18))
        assert (bench.truth.on_ground, np.abs(bench.truth.hinges)[:, 0].max() < 0.01) == (True, True)

    @pytest.mark.slow
    @pytest.mark.parametrize("hinge", [2, 3])
    def test_a_stuck_servo_is_named_and_the_vehicle_lands(self, hinge):
        fault = {"kind": "stuck_servo", "at": 0.2, "hinge": hinge}
        bench = Bench(scenario("pose", **SWEEP, faults=[fault])).run_to(Phase.LANDING)
        assert f"hinge {hinge} is stuck" in bench.flight.abort_reason
        bench.run_to()
        assert (bench.truth.on_ground, bench.session.mission.crashed) == (True, False)

    def test_older_firmware_flies_it_without_sideways_force_and_refuses_the_rest(self):
        def on_old_firmware(flown):
            bench = Bench(flown)
            for name in NEWER_THAN_THRUST_VECTOR:
                bench.stand_in.parameters.pop(name, None)
            return bench

        with pytest.raises(AutopilotError, match=r"v1\.18 and later"):
            on_old_firmware(scenario("pose", **SWEEP)).run_to(Phase.ARMING)
        turning = scenario(vehicle="arm-tilts", duration=1.0, height=2.5, heading__mean_deg=30)
        position, attitude = errors(on_old_firmware(turning).run_to(Phase.LEAD_OUT))
        assert (position < 0.03, attitude < 1.5) == (True, True)

    def test_a_plug_in_may_give_a_force_with_an_attitude(self):
        flown = scenario("pose", **SWEEP, controller__name="tests.support.plugins:InFullPose")
        position, attitude = errors(Bench(flown).run_to(Phase.LEAD_OUT))
        assert (position < 0.15, attitude < 3.0) == (True, True)


class TestCantedRotors:
    def test_it_turns_fully_over_on_the_spot(self):
        bench = Bench(scenario("pose", **TURN)).run_to(Phase.LEAD_OUT)
        position, attitude = errors(bench)
        assert (bench.flight.abort_reason, position < 0.03, attitude < 2.0) == (None, True, True)
        assert min(map(upright, bench.during(Phase.TRACKING))) < -0.95

    def test_an_abort_upside_down_rights_it_without_a_fall(self):
        bench = Bench(scenario("pose", **TURN)).run_to(Phase.TRACKING).run_for(2.0)
        assert upright(bench.notes.samples[-1]) < -0.8
        bench.flight.abort("the test said so")
        bench.run_to(Phase.HOLDING)
        assert upright(bench.notes.samples[-1]) > 0.99
        assert max(sample.truth.state.position.z for sample in bench.during(Phase.UNTILTING)) < -3.9
        assert bench.stand_in.commander.mode is Mode.HOLD

    def test_a_steep_attitude_that_px4_would_take_for_a_landing_is_refused(self):
        with pytest.raises(InputError, match="land detector"):
            Bench(scenario("pose", **TURN | {"duration": 30.0, "attitude__turn_over_time": 30.0}))

    @pytest.mark.slow
    def test_a_plug_in_may_give_a_wrench(self):
        flown = scenario(
            "circle", vehicle="omni-octo", duration=5.0, controller__name="tests.support.plugins:Wrenching"
        )
        position, attitude = errors(Bench(flown).run_to(Phase.LEAD_OUT))
        assert (position < 0.2, attitude < 2.0) == (True, True)
