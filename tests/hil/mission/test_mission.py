"""Whole flights through the stand-in's core, and what ends them."""

import math

import numpy as np
import pytest
from numba.core import event

import gacore as ga
from hil.errors import AutopilotError
from hil.px4.modes import Mode
from hil.px4.streams import STATE_RATE
from hil.px4.wire import Encoder, mavlink
from hil.telemetry.phase import Phase
from tests.support.bench import QUICK, Bench, on_odometry, scenario
from tests.support.checks import assert_smooth_hand_overs
from tests.support.copies import in_a_copy

TILTED = {"duration": 8.0, "height": 6.0, "tilt__angle_deg": 45.0, "log__rate": 250}


@pytest.fixture(scope="module")
def tilted():
    return Bench(scenario(**TILTED)).run_to(Phase.TRACKING)


@pytest.fixture(scope="module")
def hovering():
    return Bench(scenario(**QUICK)).run_to(Phase.TRACKING)


def test_a_tilted_flight_in_wind_has_no_jump_and_compiles_nothing():
    bench = Bench(
        scenario(**TILTED, wind__steady_ned=[0, 5, 0], heading__mean_deg=120, truth__mass_scale=1.1),
        state_rate=STATE_RATE,
    )
    with event.install_recorder("numba:compile") as compiling:
        bench.run_to()
    assert not compiling.buffer
    assert bench.flight.abort_reason is None
    assert bench.truth.on_ground
    samples = bench.notes.samples
    assert_smooth_hand_overs(
        *map(np.array, zip(*[(s.phase, s.motors, s.truth.tilt) for s in samples], strict=True))
    )


@in_a_copy
def test_an_estimator_reset_causes_no_jump(tilted):
    def reset(message):
        message.x, message.z, message.vy, message.reset_counter = (
            message.x + 7.0,
            message.z - 3.0,
            message.vy + 0.2,
            1,
        )
        message.q = ga.to_quaternion(ga.from_euler(0.0, 0.0, 0.3) * ga.from_quaternion(message.q))

    bench = tilted.run_for(1.8)
    before = bench.flight.offboard.setpoint
    bench.downlink = on_odometry(reset)
    after = bench.run_for(0.008).flight.offboard.setpoint
    assert after is not before
    assert ga.norm(after[0] - before[0]) < 0.1
    assert after[1] == pytest.approx(before[1], abs=0.005)
    bench.run_to(Phase.LEAD_OUT)
    assert max(ga.norm(sample.error()) for sample in bench.during(Phase.TRACKING)) < 0.1
    assert "the estimator was reset; its jump is taken out" in bench.notes.messages


def assert_handed_over_level(bench, reason, mode=Mode.HOLD, level_first=True):
    bench.run_to(Phase.HOLDING, Phase.RELEASED)
    assert reason in bench.flight.abort_reason
    assert (bench.stand_in.commander.mode, bench.stand_in.commander.armed) == (mode, True)
    assert abs(bench.truth.hinges[0].value) < 0.02 or not level_first
    assert abs(bench.run_for(0.6).truth.hinges[0].value) < 0.02
    bench.run_to()
    assert not bench.session.mission.crashed
    assert bench.truth.on_ground
    assert all(
        np.isfinite([*sample.setpoint[0], sample.setpoint[1]]).all()
        for sample in bench.notes.samples
        if sample.setpoint
    )


def gust(*velocity):
    return [{"kind": "gust", "at": 1.0, "duration": 2.0, "velocity_ned": velocity}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reason", "settings"),
    [
        ("max_tracking_error", {"safety__max_tracking_error": 0.06, "faults": gust(15, 0, 0)}),
        ("fence_radius", {"safety__fence_radius": 0.06, "faults": gust(15, 0, 0)}),
        ("min_height", {"faults": gust(0, 0, 35), "height": 8.0, "safety__min_height": 7.7}),
        ("max_height", {"safety__max_height": 6.35, "faults": gust(0, 0, -22)}),
        (
            "max_rate",
            {
                "safety__max_rate": 1.5,
                "faults": [{"kind": "upset", "at": 1, "duration": 0.3, "angle_deg": 25}],
            },
        ),
        (
            "max_saturation",
            {
                "safety__max_saturation": 0.2,
                "height": 15.0,
                "faults": gust(0, 0, 35),
            },
        ),
    ],
)
def test_a_broken_limit_levels_the_tilt_and_hands_over(reason, settings):
    assert_handed_over_level(Bench(scenario(**TILTED | settings)), reason)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "reason"),
    [("raises", "my mistake (plugins.py, line"), ("nan", "not finite"), ("nothing", "must be a Command")],
)
def test_a_users_failing_controller_is_replaced_for_the_hand_over(how, reason):
    flown = scenario(
        **TILTED,
        controller__name="tests.support.plugins:Failing",
        controller__options={"how": how},
        safety__action="land",
    )
    assert_handed_over_level(Bench(flown), reason, Mode.LAND)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reason", "change"),
    [
        ("not finite", lambda m: setattr(m, "vz", math.nan)),
        ("max_state_age", lambda m: setattr(m, "time_usec", m.time_usec - 1_000_000)),
    ],
)
@in_a_copy
def test_without_a_usable_state_px4_gets_the_vehicle_at_once(tilted, reason, change):
    bench = tilted
    bench.downlink = on_odometry(change)
    assert_handed_over_level(bench, reason, level_first=False)


@in_a_copy
def test_a_low_battery_lands(tilted):
    bench = tilted
    status = mavlink.MAVLink_sys_status_message(0, 0, 0, 0, 0, 0, 15, 0, 0, 0, 0, 0, 0)
    bench.downlink = lambda data: [data, Encoder(1, 1)(status)]
    assert_handed_over_level(bench, "battery is at 15%", Mode.LAND)


@in_a_copy
def test_a_vehicle_that_was_taken_from_us_is_never_taken_back(tilted):
    bench = tilted
    bench.stand_in.commander.set_mode(Mode.HOLD)
    assert bench.run_for(0.06).session.mission.phase is Phase.RELEASED
    assert not bench.run_for(0.5).stand_in.commander.set_mode(Mode.OFFBOARD), (
        "we should have stopped offering"
    )
    assert_handed_over_level(bench, "left offboard for Hold")


@pytest.mark.slow
def test_refused_arming_is_reported_in_the_autopilots_words():
    with pytest.raises(AutopilotError, match="Preflight Fail: Compass data is stale"):
        Bench(scenario(sensors__magnetometer_noise=0.0, wind__scale=0.0, vehicle__drag=0.0)).run_to()


def mode_orders(data):
    messages = mavlink.MAVLink(None).parse_buffer(data) or []
    return [one for one in messages if getattr(one, "command", None) == mavlink.MAV_CMD_DO_SET_MODE]


@in_a_copy
def test_a_silent_link_ends_the_run(hovering):
    bench = hovering
    bench.downlink, asked = lambda data: [], []
    bench.run_for(0.35).uplink = lambda data: asked.extend(mode_orders(data)) or data
    with pytest.raises(AutopilotError, match="did not confirm"):
        bench.run_to()
    assert (bench.stand_in.commander.mode, asked) == (Mode.HOLD, []), "blind orders could overrule a pilot"


@in_a_copy
def test_a_reboot_in_mid_run_ends_it(hovering):
    bench = hovering
    bench.downlink = on_odometry(lambda message: setattr(message, "time_usec", 500_000))
    with pytest.raises(AutopilotError, match="rebooted"):
        bench.run_for(0.1)


@in_a_copy
def test_a_backlog_gives_one_command_from_its_newest_state(hovering):
    bench, held = hovering, []
    if not bench.flight.has_new_state:  # so that the last step below brings one
        bench.step()
    bench.downlink = lambda data: held.append(data) or []
    bench.run_for(0.1)
    bench.downlink = lambda data: [*(held.pop(0) for _ in range(len(held))), data]
    bench.step()
    assert bench.flight.navigation.time == pytest.approx(bench.now - 0.004)
    assert bench.run_to().flight.abort_reason is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_line_with_garbage_duplicates_splits_and_a_second_vehicle_is_flown(seed):
    random, stranger, parser = np.random.default_rng(seed), Encoder(2, 1), mavlink.MAVLink(None)

    def abuse(data):
        others = [
            message
            for message in parser.parse_buffer(data) or []
            if message.get_type() in ("ODOMETRY", "HEARTBEAT")
        ]
        for message in others:
            message.x, message.custom_mode = 50.0, 0
        stream = data + random.bytes(random.integers(20)) + b"".join(map(stranger, others)) + data
        cut = random.integers(len(stream) + 1)
        return [stream[:cut], stream[cut:]]

    bench = Bench(scenario(**QUICK, seed=seed))
    bench.downlink, bench.datagrams = abuse, False
    assert bench.run_to().flight.abort_reason is None
    assert max(ga.norm(sample.error()) for sample in bench.during(Phase.TRACKING)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("rose-knocks", None),
        ("rose-weak-motor", None),
        ("rose-slow-servo", None),
        ("rose-stuck-servo", "tilt servo"),
        ("rose-bad-link", None),
        ("rose-dropout", "max_state_age"),
    ],
)
def test_a_shipped_fault_ends_on_track_or_in_a_hand_over(name, reason):
    bench = Bench(scenario(name)).run_to(Phase.LANDING)
    assert any(text.startswith("fault begins") for text in bench.notes.messages)
    assert bench.flight.abort_reason is None if reason is None else reason in bench.flight.abort_reason
    assert not bench.session.mission.crashed


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "reason"), [(0.9, None), (3.0, "the estimator has lost its position")])
def test_a_brief_doubt_of_the_estimator_is_ridden_out(monkeypatch, seconds, reason):
    bench = Bench(scenario(duration=4.0, height=2.5)).run_to(Phase.TRACKING)
    with monkeypatch.context() as patch:
        patch.setattr("hil.standin.core._POSITION_KNOWN", 0)
        bench.run_for(seconds)
    assert bench.run_to(Phase.HOLDING).flight.abort_reason == reason
