import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from scipy import stats

from gacore.jit import from_row
from hil import InputError, load_scenario
from hil.campaign.flights import checked_flight
from hil.gym import PolicyObservation
from hil.gym.noise import normal_pair, random_bits, uniform_pair
from hil.telemetry.feed import Feed
from tests.support.policies import act, save_policy

pytestmark = pytest.mark.slow  # the step compiles for half a minute

TRACK = "hil.gym:ga_hil/Track-v0"
RANDOM = {"truth.mass_scale": {"uniform": [0.9, 1.1]}, "link": {"state_delay": {"uniform": [0.0, 0.05]}}}
HOVER = np.zeros(5, np.float32)


def rough(name="circle", **settings):
    """All tests share one shape of vehicle, which is compiled once."""
    brief = {"truth.rough": True, "limits.score_from": 0.0, "duration": 1.0}
    return load_scenario(
        name, (brief | {key.replace("__", "."): value for key, value in settings.items()}).items()
    )


def seen(observation):
    return from_row(observation.tolist(), PolicyObservation())


def test_it_passes_gymnasiums_checker_without_a_warning():
    env = gymnasium.make(TRACK, scenario=rough(), random=RANDOM, samples=4, rate=25)
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped)
    assert env.metadata["render_fps"] == 25
    env.reset(seed=1)
    assert [env.step(HOVER)[3] for _ in range(25)] == [False] * 24 + [True]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_gives_what_gymnasiums_own_makes_of_single_ones(mode, caplog):
    faults = [{"kind": "weak_motor", "at": 0.3, "duration": 0.3, "motor": 1, "factor": 0.7}]
    scenario = rough(link__loss=0.1, link__jitter=0.01, safety__max_tracking_error=0.3, faults=faults)
    options = {"scenario": scenario, "random": RANDOM, "samples": 5}
    ours = gymnasium.make_vec(TRACK, 11, autoreset_mode=mode, **options)
    theirs = gymnasium.make_vec(TRACK, 11, "sync", {"autoreset_mode": mode}, **options)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    observations = ours.reset(seed=7)[0]
    assert np.array_equal(observations, theirs.reset(seed=7)[0])
    random = np.random.default_rng(1)
    endings = np.zeros(2)
    for _ in range(160):
        actions = act(observations) + random.normal(0.0, 0.03 * np.arange(11)[:, None], (11, 5)).astype(
            np.float32
        )
        *found, info = ours.step(actions)
        *expected, their_info = theirs.step(actions)
        assert all(map(np.array_equal, found, expected))
        for world in np.flatnonzero(their_info.get("_final_obs", ())):
            assert np.array_equal(info["final_obs"][world], their_info["final_obs"][world])
        observations = found[0]
        endings += found[2].sum(), found[3].sum()
    assert endings.min() >= 5
    assert "one world at a time" not in caplog.text


def test_a_world_flies_the_same_among_any_number_on_any_number_of_cores():
    def last_observations(count, cores):
        worlds = gymnasium.make_vec(TRACK, count, scenario=rough(), random=RANDOM, samples=8, cores=cores)
        observations = worlds.reset(seed=3)[0]
        for _ in range(60):
            observations = worlds.step(act(observations))[0]
        return observations

    many = last_observations(300, 2)
    assert np.array_equal(many, last_observations(300, 1))
    assert np.array_equal(many[:9], last_observations(9, 1))
    assert len(np.unique(many[:, 0])) == 300


def test_without_autoreset_only_the_masked_worlds_begin_again():
    worlds = gymnasium.make_vec(TRACK, 2, scenario=rough(), autoreset_mode="Disabled", max_episode_steps=3)
    with pytest.raises(ResetNeeded):
        worlds.step([HOVER] * 2)
    first = worlds.reset(seed=1)[0]
    *_, (last, _, _, truncated, _) = [worlds.step([HOVER] * 2) for _ in range(3)]
    assert truncated.all()
    with pytest.raises(ResetNeeded):
        worlds.step([HOVER] * 2)
    again = worlds.reset(options={"reset_mask": np.array([True, False])})[0]
    assert np.array_equal(again, [first[0], last[1]])


@pytest.mark.parametrize("axis", range(5))
def test_each_action_moves_the_vehicle_as_the_manual_says(axis):
    env = gymnasium.make(TRACK, scenario=rough("hover", height=10, safety__max_tracking_error=9))
    env.reset(seed=1)
    action = np.float32(0.2 * np.eye(5)[axis])
    *_, (observation, _, _, _, info) = [env.step(action) for _ in range(25)]
    now = seen(observation)
    north, east, down = -info["position_error"]
    if axis == 0:
        assert down < -0.05
        assert now.position_error.z == pytest.approx(-down, abs=0.05)
    elif axis == 4:
        assert now.tilt == pytest.approx(np.radians(18.0), rel=0.05)
        assert north > 0.1
    else:
        assert now.rate[axis - 1] == pytest.approx(0.2 * (6.0, 6.0, 3.0)[axis - 1], rel=0.3)
        assert now.attitude_error[axis - 1] < -0.05
        assert (east > 0.05, north < -0.05, True)[axis - 1]


def test_a_policy_flies_in_direct_mode_as_in_the_environment(tmp_path):
    """The flight is like any of the episodes, whose noises differ. A gust moves them all far more."""
    gust = {"kind": "gust", "at": 3.0, "duration": 1.0, "velocity_ned": [12.0, 0.0, 0.0]}
    settings = {"duration": 6.0, "wind__turbulence": "none", "direct__sensing": "px4", "faults": [gust]}
    worlds = gymnasium.make_vec(TRACK, 200, scenario=rough(**settings))
    observations = worlds.reset(seed=1)[0]
    trained = []
    for _ in range(300):
        observations, _, _, _, info = worlds.step(act(observations))
        trained.append(info["position_error"])
    mean, spread = np.mean(trained, axis=1), np.std(trained, axis=1)

    flight = checked_flight(rough(**settings, controller__name=str(save_policy(tmp_path / "pid.onnx"))))
    flown = [
        flight.course(now + 0.004).motion.position - flight.present.truth.state.position
        for now in flight.steps(Feed())
    ]
    assert np.abs(mean).max() > 8.0 * spread.max()
    assert np.all(np.abs(mean - flown[4::5]) < 4.0 * spread + 0.002)


def test_a_users_reward_takes_the_place_of_ours():
    def reward(step):
        return step.default_reward - np.linalg.norm(step.position_error, axis=1) - step.action[:, 0]

    ours, theirs = (gymnasium.make(TRACK, scenario=rough(), reward=one) for one in (None, reward))
    for env in (ours, theirs):
        env.reset(seed=1)
    _, default, _, _, info = ours.step(HOVER + 3.0)
    assert 0.0 < default < 1.0
    assert theirs.step(HOVER + 3.0)[1] == pytest.approx(
        default - np.linalg.norm(info["position_error"]) - 1.0
    )
    worlds = gymnasium.make_vec(TRACK, 2, scenario=rough(), reward=lambda step: 1.0)
    worlds.reset()
    with pytest.raises(ValueError, match="one for each world"):
        worlds.step([HOVER] * 2)
    with pytest.raises(ValueError, match="not finite"):
        worlds.step([HOVER + np.nan] * 2)


def test_a_campaigns_file_gives_the_variants(tmp_path):
    (tmp_path / "c.toml").write_text(
        'scenario = "hover"\nsamples = 16\n[set]\ntruth.rough = true\n[random]\n'
        '"direct.start_offset_ned.0" = { choice = [-0.5, 0.25] }\n'
    )
    observations = gymnasium.make_vec(TRACK, 40, campaign=tmp_path / "c.toml").reset(seed=1)[0]
    assert set(observations[:, 0].round(3).tolist()) == {0.5, -0.25}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "cirlce"}, "circle"),
        ({"random": {"truth.mass": {"uniform": [1, 2]}}}, "truth.mass is no scenario key"),
        ({"random": {"height": {"uniform": [2, 1]}}}, "lowest value must come first"),
        ({"random": {"vehicle.mass": {"choice": [30.0]}}}, r"with \{'vehicle.mass': 30.0\}"),
        ({"random": {"controller.torque_path": {"choice": ["auto", "motors"]}}}, "the same torque path"),
        ({"samples": 100_000}, "at most"),
        ({"rate": 60}, "no whole number"),
        ({"rate": 0}, "rate must be"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(TRACK, **{"scenario": "hover"} | options)


@np.errstate(over="ignore")
def test_the_random_numbers_are_splitmix64s_and_have_their_distributions():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert random_bits(np.uint64(1234567), np.arange(3, dtype=np.uint64)).tolist() == published
    for pair, name in ((normal_pair, "norm"), (uniform_pair, "uniform")):
        numbers = np.array([pair(5, counter) for counter in range(5000)])
        assert stats.kstest(numbers.ravel(), name).pvalue > 0.01
        assert abs(np.corrcoef(numbers.T)[0, 1]) < 0.04


def test_rough_and_clean_worlds_of_any_shape_share_one_batch():
    random = {"truth.rough": {"choice": [True, False]}, "vehicle": {"choice": ["x500", "many", "tricopter"]}}
    worlds = gymnasium.make_vec(TRACK, 12, scenario=rough("hover"), random=random, samples=12)
    observations = worlds.reset(seed=1)[0]
    for _ in range(40):
        observations, _, terminated, _, info = worlds.step(act(observations))
        assert not terminated.any()
    assert np.linalg.norm(info["position_error"], axis=1).max() < 0.5


def test_a_reversed_servo_ends_an_episode_as_it_ends_a_flight():
    flown = rough("hover", duration=6.0, faults=[{"kind": "reversed_servo", "at": 0.2}])
    env = gymnasium.make(TRACK, scenario=flown)
    observation, ended = env.reset(seed=1)[0], False
    for step in range(300):
        action = act(observation)
        action[-1] = 0.3 * (step > 75)
        observation, _, ended, truncated, info = env.step(action)
        if ended or truncated:
            break
    assert (ended, np.linalg.norm(info["position_error"]) < flown.safety.max_tracking_error) == (True, True)
