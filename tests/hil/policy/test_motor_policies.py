"""Policies whose actions are the motors and the hinges themselves."""

import gymnasium
import numpy as np
import pytest

from gacore import norm
from hil import InputError
from hil.campaign.flights import checked_flight
from hil.gym import policy_metadata
from hil.runner.margins import flown_loop
from hil.safety.poses import LEVEL
from hil.stability.survey import plant_cases, survey
from hil.telemetry.feed import Feed
from hil.telemetry.phase import Phase
from tests.support.bench import MOTORS, Bench, scenario
from tests.support.policies import on_the_motors, save_policy

TRACK = "hil.gym:ga_hil/Track-v0"
RATE = 125.0


def flown_by_a_policy(folder, name="hover", gain=1.0, trained_on=None, **settings):
    vehicle = scenario(name, vehicle=trained_on or settings.get("vehicle", "tiltquad")).vehicle
    policy = save_policy(folder / f"{gain}.onnx", *on_the_motors(vehicle, gain), policy_metadata(RATE))
    return scenario(name, controller__name=str(policy), **MOTORS | settings)


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", ["tiltquad", "tricopter", "canted-hex"])
def test_it_flies_the_stand_in(vehicle, tmp_path):
    flown = flown_by_a_policy(
        tmp_path, "circle", vehicle=vehicle, duration=3.0, height=2.5, limits__score_from=0.0
    )
    bench = Bench(flown).run_to(Phase.LEAD_OUT, Phase.HOLDING)
    assert bench.flight.abort_reason is None
    assert max(norm(sample.error()) for sample in bench.during(Phase.TRACKING)) < 0.15


@pytest.mark.slow
def test_it_flies_in_direct_mode_as_in_the_environment(tmp_path):
    gust = {"kind": "gust", "at": 1.5, "duration": 1.0, "velocity_ned": [12.0, 0.0, 0.0]}
    settings = {"duration": 4.0, "wind__turbulence": "none", "direct__sensing": "px4", "faults": [gust]}
    flown = flown_by_a_policy(tmp_path, vehicle="tricopter", limits__score_from=0.0, **settings)
    weights, bias = on_the_motors(flown.vehicle)
    worlds = gymnasium.make_vec(TRACK, 7, scenario=flown, rate=RATE)
    assert (worlds.single_observation_space.shape, worlds.single_action_space.shape) == ((40,), (4,))
    observations, trained = worlds.reset(seed=1)[0], []
    for _ in range(round(4.0 * RATE)):
        actions = observations @ weights + bias
        observations, _, terminated, _, info = worlds.step(actions)
        assert not terminated.any()
        assert observations[:, -4:] == pytest.approx(np.clip(actions, -1.0, 1.0), abs=1e-6)
        trained.append(info["position_error"])
    mean, spread = np.mean(trained, axis=1), np.std(trained, axis=1).max()

    flight = checked_flight(flown)
    errors = [
        flight.course(now + 0.004).motion.position - flight.present.truth.state.position
        for now in flight.steps(Feed())
    ]
    assert np.abs(mean).max() > 8.0 * spread
    assert np.abs(mean - errors[1::2][: len(mean)]).max() < 4.0 * spread


@pytest.mark.slow
def test_each_action_moves_its_own_motor_or_hinge():
    env = gymnasium.make(TRACK, scenario=scenario(vehicle="tricopter", height=5.0, **MOTORS), rate=RATE)
    geometry = scenario(vehicle="tricopter").vehicle.airframe_model().geometry
    for index in range(4):
        env.reset(seed=1)
        *_, (seen, *_) = [env.step(0.1 * np.eye(4)[index]) for _ in range(20)]
        rate, modelled = seen[15:18], seen[32:36]
        assert np.flatnonzero(np.abs(modelled) > 0.01).tolist() == [index]
        if index < 3:  # that side rises
            x, y, _ = geometry.rotors[index].position
            assert rate[:2] @ (-y, x) > 0.6 * np.linalg.norm(rate[:2]) * np.hypot(x, y) > 0.02
        else:
            assert np.abs(rate).argmax() == 2


@pytest.mark.slow
def test_its_margins_tell_the_gain_at_which_it_goes_unstable(tmp_path):
    def point(gain):
        flown = flown_by_a_policy(tmp_path, gain=gain)
        return survey(flown_loop(flown), [LEVEL], plant_cases(flown.vehicle)[:1])[0]

    limit = 10.0 ** (min(point(1.0).margins[axis].gain_up for axis in ("roll", "pitch")) / 20.0)
    assert 2.0 < limit < 10.0
    assert (point(0.9 * limit).response.is_stable, point(1.1 * limit).response.is_stable) == (True, False)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"controller__torque_path": "auto"}, "needs --torque-path motors"),
        ({"trained_on": "canted-hex"}, "acts on 6 motors and hinges, and this vehicle has 4 and 1"),
    ],
)
def test_it_is_refused_where_it_does_not_fit(settings, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        Bench(flown_by_a_policy(tmp_path, **settings))
