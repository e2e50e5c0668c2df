"""What is the ground in a user's MuJoCo model, and what is not."""

import pytest

import gacore as ga
from hil.plant.sensors import STEP
from hil.runner.setup import simulation_setup
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario, simulated
from tests.support.commands import ROOT
from tests.support.copies import in_a_copy

pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")

WALL = '<geom type="box" pos="0.6 0 4" size="0.1 3 4" contype="2" conaffinity="2"/><body name="fuselage"'
PROBE = '<geom size="0.02" pos="0.4 0 0" contype="2" conaffinity="2"/><site name="imu" '
LEG = """<body pos="0 0 -0.1"><joint type="slide" axis="0 0 1" stiffness="2000" damping="20"/>
<geom type="box" size="0.2 0.2 0.01" mass="0.1" conaffinity="0"/></body><site name="imu" """
LOAD = """<body><joint type="ball"/><geom size="0.03" pos="0.05 0 -0.2" mass="0.1" conaffinity="0"/></body>
<site name="imu" """


def edited(tmp_path, *changes):
    from hil.plant.mujoco_model import model_text

    world = simulation_setup(scenario()).plant_model()
    text = model_text(world.airframe)
    for old, new in changes:
        text = text.replace(old, new)
    (tmp_path / "model.xml").write_text(text)
    return scenario(
        plant={"engine": "mujoco", "model": str(tmp_path / "model.xml")}, duration=1.0, height=2.0
    )


def idle(plant, steps):
    for index in range(steps):
        yield plant.step([0.0] * len(plant.truth.thrusts), 0.0, index * STEP, STEP)


def test_a_probe_on_a_wall_three_metres_up_is_not_on_the_ground():
    plant = simulated(scenario(ROOT / "tests" / "data" / "pose" / "wall-rigid.toml")).plant
    plant.data.qpos[:3], plant.data.qvel[0] = (0.98, 0.0, 3.0), 0.5
    truths = list(idle(plant, 30))
    assert truths[-1].state.velocity.x < 0.2
    assert not any(truth.on_ground for truth in truths)


@pytest.fixture(scope="module")
def near_a_wall(tmp_path_factory):
    changes = ('<body name="fuselage"', WALL), ('<site name="imu" ', PROBE)
    return Bench(edited(tmp_path_factory.mktemp("wall"), *changes)).run_to(Phase.TRACKING)


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "outcome"), [(0.3, "completed"), (4.0, "crashed")])
@in_a_copy
def test_a_wall_may_be_touched_but_not_hit(near_a_wall, speed, outcome):
    bench = near_a_wall
    data = bench.vehicle.plant.data
    data.qpos[0], data.qvel[0] = 0.06, speed
    assert sum(bench.run_for(STEP).vehicle.plant.data.ncon for _ in range(25))
    ending = bench.run_to(Phase.LEAD_OUT).session.ending()
    assert ending.outcome == outcome, ending
    assert ending.reason in (None, "the vehicle hit an obstacle at 4.0 m/s")


@pytest.mark.parametrize(("part", "carries"), [(LEG, True), (LOAD, False)], ids=["sprung leg", "slung load"])
def test_a_leg_lands_the_vehicle_and_a_load_does_not(tmp_path, part, carries):
    plant = simulated(edited(tmp_path, ('<site name="imu" ', part))).plant
    plant.data.qpos[2] = 0.3
    first = next(truth for truth in idle(plant, 100) if plant.data.ncon)
    assert (first.on_ground, ga.norm(first.state.position) > 0.09) == (carries, True)
