"""An autopilot that hangs in lockstep."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from hil.px4.wire import Encoder, mavlink
from hil.runner.px4_process import process_activity
from hil.runner.simulator_link import AutopilotHungError, SimulatorLink
from tests.support.bench import scenario, simulated
from tests.support.commands import wait_for


async def steps_until_it_gives_up(answers):
    """No wait takes any time here. `answers` says for each step whether the autopilot does."""

    async def until(condition, _):
        return condition()

    def answer(_):
        if answers(vehicle.steps):
            outputs = mavlink.MAVLink_hil_actuator_controls_message(vehicle.steps * 4000, [0.0] * 16, 128, 1)
            port.on_data(encode(outputs))

    vehicle, encode = simulated(scenario()), Encoder(1, 1)
    port = SimpleNamespace(send=answer, lost=None, wakeup=SimpleNamespace(until=until))
    link = SimulatorLink(vehicle, port, None)
    try:
        while vehicle.steps < 3000:
            await link.step()
    except AutopilotHungError:
        return vehicle.steps
    return None


async def test_an_autopilot_that_answers_only_every_other_step_has_hung():
    assert await steps_until_it_gives_up(lambda step: step % 2) < 10


async def test_a_rare_missing_answer_is_forgiven():
    assert await steps_until_it_gives_up(lambda step: step % 700) is None


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a process's threads")
@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("exec sleep 60", "asleep"),
        ("kill -STOP $$", "stopped"),
        ("while [ $((n+=1)) -lt 9999999 ]; do :; done", "busy"),
    ],
)
def test_the_kinds_of_hang_are_told_apart(program, words):
    with subprocess.Popen(["sh", "-c", program]) as child:
        try:
            assert wait_for(lambda: words in process_activity(child.pid), 10.0)
        finally:
            child.kill()
