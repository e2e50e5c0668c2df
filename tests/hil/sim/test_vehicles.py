import math

import numpy as np
import pytest

import gacore as ga
from gacore.airframe import airframe_of
from hil.campaign.flights import fly_direct
from hil.errors import AutopilotError, InputError
from hil.parameters.derivation import gains_for
from hil.plant.sensors import STEP
from hil.px4.streams import STATE_RATE
from hil.scenario import load_vehicle
from hil.standin.defaults import STOCK
from hil.telemetry.phase import Phase
from tests.support.bench import QUICK, Bench, scenario, simulated
from tests.support.commands import ROOT, hil
from tests.support.vehicles import random_vehicle, throttles_for

TILT = {"mode": "step", "angle_deg": 30.0, "at": 3.0, "steepness": 4.0}


def flown(vehicle, **settings):
    table = vehicle.model_dump(mode="json", exclude_none=True)
    return scenario("circle", vehicle=table, tilt=TILT, direct__sensing="px4", **settings)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "some_tilt"), [(4, False), (8, True)])
@pytest.mark.parametrize("seed", range(40))
def test_a_random_feasible_vehicle_flies(seed, count, some_tilt):
    outcome, reason, figures = fly_direct(flown(random_vehicle(seed, count, some_tilt)))
    assert (outcome, reason, figures["rms_error_m"] < 0.06) == ("completed", None, True)


@pytest.mark.slow
def test_slow_rotors_get_gentler_gains_that_bear_half_the_inertia():
    slow = scenario("circle", vehicle="nano", direct__sensing="px4", truth__inertia_scale=0.5)
    assert (slow.controller.gains.rate < scenario().controller.gains.rate, fly_direct(slow)[0]) == (
        True,
        "completed",
    )


@pytest.mark.slow
def test_an_octorotor_flies_through_the_stand_in_and_the_net_axis_is_the_plants():
    vehicle = random_vehicle(3, 8, True)
    hover = flown(vehicle, trajectory__kind="hover", wind={"scale": 0.0}, duration=7.0, height=2.5)
    bench = Bench(hover, state_rate=STATE_RATE)
    *samples, last = bench.run_to(Phase.LEAD_OUT).notes.samples[-50:]
    pitch = sum(ga.to_euler(sample.truth.state.attitude).pitch for sample in samples) / len(samples)
    assert pitch == pytest.approx(ga.net_tilt(vehicle.airframe().rotors, math.radians(30.0)), abs=0.01)
    assert (len(last.motors), bench.run_to().flight.abort_reason) == (8, None)


@pytest.mark.parametrize("name", ["many", "front-pair", "measured"])
def test_mujoco_holds_each_layout_in_the_trim_that_we_derive(name):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    plant = simulated(scenario(vehicle=name, plant__engine="mujoco", vehicle__drag=0.0)).plant
    airframe = plant.world.airframe
    rotors, body = airframe_of(airframe, with_mounts=False).rotors, airframe.body
    thrusts = ga.solve_thrusts(rotors, ga.Wrench(body.mass * 8.0), 0.6)
    plant.data.qpos[2], plant.data.qpos[7:], plant.data.act[:] = 100.0, 0.6, thrusts
    plant.truth = plant.truth._replace(hinges=(ga.constant(0.6),))
    truth = plant.step(throttles_for(airframe.geometry, thrusts), 0.6, 0.0, STEP)
    np.testing.assert_allclose(
        truth.specific_force, ga.thrust_axis(ga.net_tilt(rotors, 0.6)) * -8.0, atol=1e-4
    )
    assert ga.norm(truth.state.rate) < 1e-5


def test_lost_yaw_authority_is_refused_with_its_tilt_and_the_cure():
    done = hil("run", "--set", f"vehicle={ROOT / 'tests/data/no-yaw.toml'}")
    assert done.returncode == 2
    assert all(words in done.stderr for words in ("yaw", "12.7 deg", "the other way")), done.stderr


@pytest.mark.parametrize("most", [12.8, 13.0, 31.0, 85.0])
def test_that_tilt_is_found_wherever_it_lies_in_the_travel(most):
    path = str(ROOT / "tests/data/no-yaw.toml")
    with pytest.raises(InputError, match=r"12\.7 deg"):
        scenario(vehicle=path, vehicle__servo__travel_deg=[0, most])
    assert scenario(vehicle=path, vehicle__servo__travel_deg=[0, 10]).vehicle.servo.travel_deg == (0, 10)


def test_a_measured_inertia_gets_a_warning_and_an_impossible_one_a_refusal():
    done = hil("params", "generate", "--target", "sitl", "--vehicle", "measured")
    assert (done.returncode, done.stderr.count("1.0 % more than the other two")) == (0, 1)
    with pytest.raises(InputError, match="no body has this inertia"):
        scenario(vehicle__inertia=[0.02, 0.02, 0.045])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"vehicle__rotors__tilting": [True, False]}, "tilting has 2 entries"),
        ({"vehicle__rotors__tilting": [False] * 4}, "no rotor that tilts"),
        ({"faults": [{"kind": "weak_motor", "at": 1, "motor": 5, "factor": 0.5}]}, "motor 5"),
    ],
)
def test_rotors_that_do_not_add_up_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**settings)


def test_an_autopilot_with_another_number_of_rotors_is_refused():
    many = {f"CA_ROTOR{rotor}_PX": 0.1 * rotor for rotor in (4, 5)} | {"CA_ROTOR_COUNT": 6}
    with pytest.raises(AutopilotError, match="CA_ROTOR_COUNT to 4"):
        Bench(scenario(px4__parameters=many)).run_to()


def test_tiltquad_keeps_px4s_gains_and_a_board_gets_ours_only_when_asked():
    assert all(STOCK[name] == gain for name, gain in gains_for(load_vehicle("tiltquad")).items())
    words = ["generate", "--target", "flight", "--vehicle", "nano"]
    assert ["MC_ROLLRATE_P" in hil("params", *words, *more).stdout for more in ([], ["--gains"])] == [
        False,
        True,
    ]


@pytest.mark.slow
def test_a_take_off_that_oscillates_says_so_and_what_to_change():
    too_high = {"MC_ROLLRATE_P": 0.3, "MC_ROLLRATE_D": 0.0}
    bench = Bench(scenario(vehicle="nano", px4__parameters=too_high, **QUICK))
    said = " ".join(bench.run_to(Phase.ENGAGING).notes.messages)
    assert ("oscillated in roll" in said, "lower MC_ROLLRATE_P" in said) == (True, True), said
    assert Bench(scenario(vehicle="nano", **QUICK)).run_to().flight.abort_reason is None
