"""Flights on the stand-in in which each hinge has its own angle."""

import math

import pytest

from gacore import E3, norm
from hil import InputError
from hil.px4.modes import Mode
from hil.runner.margins import flown_loop, reachable_poses
from hil.stability.survey import plant_cases, survey
from hil.telemetry.phase import Phase
from tests.support.bench import MOTORS, Bench, scenario
from tests.support.copies import in_a_copy
from tests.support.vehicles import SIX_ARMS, SIX_ARMS_180

PITCHED = MOTORS | {"attitude__mode": "sweep", "duration": 3.0, "height": 4.0, "limits__score_from": 0.0}
NOSE_UP = PITCHED | {"vehicle": SIX_ARMS_180, "attitude__pitch_deg": 90.0}
SPLAYED = """
import gacore, numpy as np

class Own:
    '''Soft loops, and two opposite hinges that push against each other.'''
    def __init__(self, airframe):
        tuning = gacore.Tuning(gacore.make_gains(3, 3, 40, 10))
        self.law = gacore.CompiledController(gacore.Law.SE3, airframe, tuning)
        rotors = airframe.rotors
        self.mix = np.linalg.pinv([[(1, -y, x)[row] for x, y, _ in rotors.positions] for row in range(3)])

    def __call__(self, observation, reference):
        command = self.law(observation, reference)
        return gacore.MotorCommand(self.mix @ (command.thrust, *command.torque[:2]), angles={angles})
"""


@pytest.fixture(scope="module")
def nose_up():
    return Bench(scenario(**NOSE_UP)).run_to(Phase.TRACKING).run_for(1.5)


def lean_deg(bench):
    return math.degrees(math.acos(bench.truth.state.attitude.rotate(E3).z))


def height_lost(bench):
    return max(sample.truth.state.position.z for sample in bench.notes.samples if sample.reference) + 4.0


def test_they_are_the_default_only_where_the_patterns_would_leave_travel_unused():
    def are_free(**settings):
        return scenario(**PITCHED | settings).controller.free_hinges

    assert are_free(vehicle=SIX_ARMS)
    assert not are_free(vehicle=SIX_ARMS, attitude__mode="free")
    assert not are_free(vehicle=SIX_ARMS, controller__torque_path="auto")
    assert not are_free(vehicle="arm-tilts")
    assert are_free(vehicle="arm-tilts", controller__free_hinges=True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"vehicle": "tiltquad"}, "more than one rotor"),
        ({"controller__torque_path": "auto"}, 'needs the torque path "motors"'),
        ({"controller__name": "se3"}, "no sideways force"),
    ],
)
def test_they_are_refused_where_they_cannot_be_had(settings, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**PITCHED | {"vehicle": SIX_ARMS, "controller__free_hinges": True} | settings)


@pytest.mark.slow
@in_a_copy
def test_it_hovers_nose_up_and_hands_back_level(nose_up):
    assert lean_deg(nose_up) == pytest.approx(90.0, abs=1.0)
    nose_up.run_to(Phase.HOLDING)
    assert nose_up.flight.abort_reason is None
    assert max(norm(sample.error()) for sample in nose_up.during(Phase.TRACKING)) < 0.03
    assert lean_deg(nose_up.run_for(1.0)) < 3.0


@pytest.mark.slow
@in_a_copy
def test_an_abort_rights_it_before_px4_gets_it(nose_up):
    nose_up.flight.abort("interrupted")
    nose_up.run_to(Phase.HANDING_BACK)
    assert lean_deg(nose_up) < 10.0
    assert height_lost(nose_up) < 0.2


@pytest.mark.slow
@in_a_copy
def test_without_the_second_link_the_rate_loop_rights_it_and_lands(nose_up):
    nose_up.xrce_downlink = nose_up.xrce_uplink = lambda _: []
    nose_up.run_to(Phase.HOLDING, Phase.LANDING, Phase.RELEASED)
    assert nose_up.flight.abort_reason.endswith("so PX4's rate loop flew on")
    assert nose_up.stand_in.commander.mode is Mode.LAND
    assert height_lost(nose_up) < 2.0
    assert nose_up.run_to(Phase.DONE).session.mission.crashed is False


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", [SIX_ARMS, SIX_ARMS_180])
def test_the_default_gains_keep_the_standards_margins_in_every_pose(vehicle):
    flown = scenario(**PITCHED, vehicle=vehicle)
    points = survey(flown_loop(flown), reachable_poses(flown), plant_cases(flown.vehicle)[:1])
    assert max(point.pose.size for point in points) > math.radians(60.0)
    assert min(point.share for point in points) >= 1.0


def own_controller(folder, angles, **settings):
    (folder / "own.py").write_text(SPLAYED.format(angles=angles))
    own = {
        "controller__name": f"{folder / 'own.py'}:Own",
        "vehicle": SIX_ARMS,
        "duration": 2.0,
        "height": 3.0,
    }
    return Bench(scenario(**MOTORS | own | settings))


@pytest.mark.slow
def test_each_hinge_of_a_motor_command_gets_its_own_angle(tmp_path):
    angles = [0.2, 0.2, -0.1, -0.1, -0.1, -0.1]  # no pattern has these
    bench = own_controller(tmp_path, angles).run_to(Phase.TRACKING)
    assert bench.flight.abort_reason is None
    assert [hinge.value for hinge in bench.truth.hinges] == pytest.approx(angles, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angles", "settings", "cause"),
    [
        ([0.0] * 5, {}, "expected 6 finite angles"),
        ([0.0] * 6, {"controller__torque_path": "auto"}, "needs --torque-path motors"),
    ],
)
def test_angles_that_cannot_be_flown_end_the_flight(angles, settings, cause, tmp_path):
    assert cause in own_controller(tmp_path, angles, **settings).run_to(Phase.HOLDING).flight.abort_reason
