import gc
import threading

import pytest

import gacore as ga
from hil.campaign.flights import fly_direct
from hil.controllers.plug_in import OverrunError, PlugInController, control_loop
from hil.errors import InputError
from tests.support.bench import scenario
from tests.support.plugins import SlowMpc


def circle(name, rate=50, **settings):
    return fly_direct(scenario("circle", controller__name=name, controller__rate=rate, **settings))


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        pytest.param("examples.mpc:LinearMpc", 0.05, marks=pytest.mark.slow),
        ("tests.support.plugins:Leaning", 0.3),
    ],
)
def test_a_plain_plug_in_flies_at_50_hz(name, limit):
    outcome, reason, figures = circle(name, tilt__angle_deg=20 * ("Mpc" in name), limits__rms_error=limit)
    assert (outcome, reason, figures["rms_error_m"] < limit) == ("completed", None, True), figures


def test_in_lockstep_the_rate_is_kept_and_the_time_of_a_step_changes_nothing():
    SlowMpc.steps, short = 0, {"duration": 2.0, "limits__score_from": 0.0}
    quick, slow = (
        circle("tests.support.plugins:SlowMpc", controller__options={"seconds": seconds}, **short)
        for seconds in (0.0, 0.025)
    )
    assert (quick, SlowMpc.steps) == (slow, pytest.approx(200, abs=3))


def test_a_built_in_law_has_no_rate():
    with pytest.raises(InputError, match="rate is for a controller of your own"):
        circle("ga")


class Gated:
    """Each step ends when the test says."""

    def __init__(self):
        self.gate, self.times = threading.Semaphore(0), []

    def control(self, now):
        self.times.append(now.time)
        self.gate.acquire(timeout=30)
        return ga.RateCommand(7.0, [0, 0, 0])


def in_the_background(states_for_a_step, states):
    """The plug-in, its wrapper and each state's thrust, with a state each 4 ms."""
    flown, plug_in = scenario(), Gated()
    airframe = flown.vehicle.airframe_model()
    wrapper = PlugInController(plug_in, airframe, flown.controller.tuning(airframe), 50.0)
    wrapper.work_in_background(lambda *_: ga.Command(14.0, ga.ZERO_BIVECTOR), 0.05)
    loop, thrusts, waited = control_loop(airframe, wrapper, ga.Observers(predict=True)), [], 0
    try:
        for index in range(1, states):
            waited = waited + 1 if wrapper._running else 0
            if waited == states_for_a_step:
                plug_in.gate.release()
                wrapper._running[1].result(30)
                waited = 0
            now = index * 0.004
            thrusts.append(loop.step(now, ga.State(), now, lambda _: ga.Reference()).command.thrust)
    finally:
        plug_in.gate.release()
    return plug_in, wrapper, thrusts


def test_on_a_wall_clock_states_are_answered_during_a_step_whose_delay_is_predicted_across():
    plug_in, wrapper, thrusts = in_the_background(3, 100)
    assert thrusts == [14.0] * 3 + [7.0] * 96
    assert wrapper.delay == pytest.approx(0.012)
    assert plug_in.times[:3] == pytest.approx([0.004, 0.024 + 0.012, 0.044 + 0.012])


def test_one_thread_takes_all_steps_and_ends_with_its_controller():
    before = set(threading.enumerate())
    flown = in_the_background(3, 100)
    [worker] = set(threading.enumerate()) - before
    del flown
    for _ in range(100):
        gc.collect()
        worker.join(0.1)
        if not worker.is_alive():
            break
    assert not worker.is_alive()


@pytest.mark.parametrize("states_for_a_step", [10, 1000])
def test_steps_that_are_often_late_or_never_end_are_an_overrun(states_for_a_step):
    with pytest.raises(OverrunError, match=r"controller\.rate leaves 20"):
        in_the_background(states_for_a_step, 200)
