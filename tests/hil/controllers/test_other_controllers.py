"""Controllers as others write them: in a file, in ENU, for each motor, and without a word of the tilt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gacore as ga
from hil.campaign.flights import fly_direct
from hil.controllers.plug_in import PlugInController, control_loop
from hil.errors import InputError
from hil.scenario import load_scenario
from hil.scenario.reference import build_course
from tests.support.bench import scenario
from tests.support.commands import ROOT
from tests.support.vehicles import true_effects

IN_ENU = """
import numpy as np
from scipy.spatial.transform import Rotation

import gacore
from gains_beside import STIFFNESS


class Pd:
    def __init__(self, airframe):
        self.body = airframe.body

    def control_enu(self, now):
        to = now.target()
        lift = to.acceleration + STIFFNESS * (to.position - now.position) + 4 * (to.velocity - now.velocity)
        lift = lift - now.push + [0, 0, 9.80665]
        nose = [np.cos(to.heading), np.sin(to.heading), 0]
        wanted = Rotation.align_vectors([lift, nose], [[0, 0, 1], [1, 0, 0]], [np.inf, 1])[0]
        quaternion = wanted.as_quat(scalar_first=True)
        thrust = self.body.mass * np.linalg.norm(lift)
        return gacore.AttitudeCommand(thrust, quaternion, [0, 0, to.heading_rate])
"""


def command_for(answer, method="control", vehicle="tiltquad"):
    """What becomes of a plug-in's answer in a hover, while the scenario's tilt is 0.3 rad."""
    flown = scenario(vehicle=vehicle)
    airframe = flown.vehicle.airframe_model()
    plug_in = type("PlugIn", (), {method: lambda self, now: answer})()
    wrapper = PlugInController(plug_in, airframe, flown.controller.tuning(airframe), None)
    loop = control_loop(airframe, wrapper, ga.Observers())
    return loop.step(0.004, ga.State(), 0.008, lambda _: ga.Reference(tilt=0.3)).command


@pytest.mark.slow
def test_a_file_beside_its_scenario_flies_in_enu(tmp_path):
    folder = tmp_path / "my code"
    folder.mkdir()
    (folder / "my-pd.py").write_text(IN_ENU)
    (folder / "gains_beside.py").write_text("STIFFNESS = 6.0")
    (folder / "mine.toml").write_text(
        'extends = "circle"\nduration = 8\nlimits.score_from = 0\nlimits.rms_error = 0.2\n'
        'limits.heading_error_deg = 10\n[controller]\nname = "my-pd.py:Pd"\nrate = 50\n'
    )
    outcome, reason, _ = fly_direct(load_scenario(folder / "mine.toml"))
    assert (outcome, reason) == ("completed", None)


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"cannot make .*nowhere/mine\.py:Pd: FileNotFoundError"):
        fly_direct(scenario(controller__name="nowhere/mine.py:Pd"))


@pytest.mark.parametrize("seed", range(3))
def test_the_situation_in_enu_is_the_same_vehicle(seed):
    random = np.random.default_rng(seed)
    attitude = Rotation.random(rng=random)
    position, velocity, rates = random.normal(size=(3, 3)).tolist()
    rotor = ga.from_quaternion(attitude.as_quat(scalar_first=True))
    seen = ga.Observation(
        8.0, ga.State(ga.Vector(*position), ga.Vector(*velocity), rotor, ga.Bivector(*rates))
    )
    now = ga.EnuSituation(seen, build_course(scenario("rose")))
    world, body = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation.from_euler("x", np.pi)
    assert Rotation.from_quat(now.quaternion, scalar_first=True).approx_equal(world * attitude * body)
    assert_allclose(
        [now.position, now.velocity, now.rates], [*world.apply([position, velocity]), body.apply(rates)]
    )
    before, target, after = (now.target(ahead) for ahead in (-1e-4, 0.0, 1e-4))
    assert_allclose(target.snap, (after.jerk - before.jerk) / 2e-4, atol=1e-4)
    assert target.heading_rate == pytest.approx((after.heading - before.heading) / 2e-4, abs=1e-6)
    assert len(target) == 6


def test_a_torque_in_flu_is_turned_back():
    assert command_for(ga.Command(9.0, [0.1, 0.2, 0.3]), "control_enu").torque == (0.1, -0.2, -0.3)


@pytest.mark.parametrize(
    ("answer", "tilt"),
    [
        (ga.Command(9.0, ga.ZERO_BIVECTOR), 0.3),
        (ga.Command(9.0, ga.ZERO_BIVECTOR)._replace(thrust=8.0), 0.3),
        (ga.Command(9.0, ga.ZERO_BIVECTOR, 0.0), 0.0),
        (np.full(4, 3.0), 0.3),
        (ga.MotorCommand([3, 3, 3, 3], tilt=0.0), 0.0),
    ],
)
def test_only_a_command_that_names_no_tilt_follows_the_scenarios(answer, tilt):
    assert command_for(answer).tilt == tilt


def test_a_thrust_for_each_motor_gives_their_wrench_after_their_limits():
    vehicle = scenario().vehicle
    command = command_for([-1.0, 3.0, 4.0, 1e3])
    wrench = true_effects(vehicle) @ [0.0, 3.0, 4.0, vehicle.rotors.max_thrust]
    assert_allclose([-command.thrust, *command.torque], wrench[2:], atol=1e-9)
    with pytest.raises(ValueError, match="expected 4 finite thrusts"):
        command_for(np.ones(6))


def test_rotorpys_controller_flies_through_the_example():
    pytest.importorskip("rotorpy", reason="no RotorPy: `pip install --no-deps rotorpy pyyaml`")
    example = ROOT / "examples" / "rotorpy_se3.py"
    assert len(example.read_text().splitlines()) < 20
    outcome, reason, _ = fly_direct(
        scenario("circle", controller__name=f"{example}:Se3", limits__rms_error=0.3)
    )
    assert (outcome, reason) == ("completed", None)
