import math

import numpy as np
import pytest

import gacore as ga
from hil.errors import InputError
from hil.plant.sensors import STEP
from hil.runner.setup import simulation_setup
from hil.telemetry.phase import Phase
from tests.support.bench import QUICK, Bench, scenario, simulated
from tests.support.commands import SHORT, hil, summary_of

pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")

LOAD = """<body name="load" pos="0 0 -0.02"><joint type="ball" damping="0.002"/>
<geom size="0.03" pos="0.3 0 0.06" mass="0.15"/></body><site name="imu" """


def manoeuvre(engine, seed, **settings):
    """Three seconds of climbing in wind, with seeded wiggles of each motor and the servo in the last two."""
    plant = simulated(scenario(plant__engine=engine, wind__steady_ned=[2, -3, 0], **settings)).plant
    plant.truth = plant.truth._replace(state=ga.State(ga.Vector(0.0, 0.0, -1.0)))
    if engine == "mujoco":
        plant.data.qpos[2] = 1.0
    random = np.random.default_rng(seed)
    speeds, phases = random.uniform(6.0, 12.0, 5), random.uniform(0.0, math.tau, 5)
    for index in range(750):
        time = index * STEP
        *motors, tilt = np.sin(speeds * time + phases) * min(max(time - 1.0, 0.0), 1.0)
        truth = plant.step(ga.PerRotor(*(0.7 + 0.015 * np.array(motors))), 0.2 * tilt, time, STEP)
    return truth


@pytest.mark.parametrize("seed", range(4))
def test_the_two_plants_agree_in_open_loop(seed):
    ours, theirs = (manoeuvre(engine, seed, truth__inertia_scale=1.2) for engine in ("ours", "mujoco"))
    turned = ga.norm(ga.angle_of(~ours.state.attitude * theirs.state.attitude))
    apart = math.dist(ours.state.position, theirs.state.position)
    print(f"{apart:.4f} m apart after {ga.norm(ours.state.position):.1f} m, {math.degrees(turned):.3f} deg")
    assert (apart < 0.005, math.degrees(turned) < 0.05) == (True, True)
    assert theirs.hinges[0].value == pytest.approx(ours.hinges[0].value, abs=2e-3)
    assert tuple(theirs.specific_force) == pytest.approx(tuple(ours.specific_force), abs=0.05)


@pytest.mark.slow
def test_a_tilted_hover_is_flown_from_the_ground_and_back():
    bench = Bench(
        scenario("cut-link", plant__engine="mujoco", faults=[], tilt__angle_deg=45, duration=6.0, height=2.5)
    ).run_to()
    assert (bench.flight.abort_reason, bench.truth.on_ground) == (None, True)
    assert max(sample.truth.tilt for sample in bench.during(Phase.TRACKING)) > 0.7
    assert max(ga.norm(sample.error()) for sample in bench.during(Phase.TRACKING)) < 0.05


@pytest.mark.slow
def test_an_exported_model_with_a_slung_load_flies_and_stays_with_its_run(tmp_path):
    assert hil("", "mujoco", cwd=tmp_path).returncode == 0
    assert hil("", "mujoco", cwd=tmp_path).returncode == 2
    model = tmp_path / "model.xml"
    model.write_text(model.read_text().replace('<site name="imu" ', LOAD))
    arguments = ["--set", "plant.model=model.xml", "--set", "height=2.5", "--out", "run"]
    done = hil("run", *SHORT, "--plant", "mujoco", *arguments, cwd=tmp_path)
    assert (done.returncode, summary_of(tmp_path / "run")["landed"]) == (0, True), done.stdout + done.stderr
    model.unlink()
    again = simulated(scenario(tmp_path / "run" / "scenario.toml")).plant
    assert again.model.body_mass.sum() == pytest.approx(1.65)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('name="rotor3" site', 'name="other" site', 'actuator "rotor3"'),
        ("</mujoco>", "", "XML"),
        ('timestep="0.002"', 'timestep="0.003"', "timestep"),
        ("<freejoint />", "", "freejoint"),
    ],
)
def test_a_spoilt_model_is_refused_with_the_cause(tmp_path, old, new, cause):
    from hil.plant.mujoco_model import model_text

    world = simulation_setup(scenario()).plant_model()
    (tmp_path / "model.xml").write_text(model_text(world.airframe).replace(old, new))
    with pytest.raises(InputError, match=cause):
        simulated(scenario(plant={"engine": "mujoco", "model": str(tmp_path / "model.xml")}))


def test_effects_that_mujoco_lacks_are_refused():
    with pytest.raises(InputError, match="rough effects"):
        Bench(scenario(plant__engine="mujoco", truth__rough=True, **QUICK))


def test_a_vehicle_without_hinges_steps():
    vehicle = simulated(scenario(vehicle="canted-hex", plant__engine="mujoco"))
    vehicle.advance(0.004)
    assert (len(vehicle.plant.truth.hinges), vehicle.plant.truth.on_ground) == (0, True)
