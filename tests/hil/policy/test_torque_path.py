"""Rates reach the rotors where PX4's rate loop is passed by, as on v1.13."""

import numpy as np
import pytest

import gacore as ga
from gacore.motors import throttle_for
from hil.px4.firmware import read_firmware
from hil.px4.wire import Encoder, mavlink
from hil.routes.thrust import planned_thrust_route
from hil.scenario.control import ControllerTable
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario
from tests.support.policies import save_policy

ROLLING = """
import gacore

class Rolling:
    def __init__(self, airframe):
        self.weight = airframe.body.mass * airframe.body.gravity

    def __call__(self, observation, reference):
        rates = gacore.Bivector(0.5, -0.3, 0.0)
        return {}
"""


def on_the_old_mixer(flown, monkeypatch):
    """A bench whose motors get each SET_ACTUATOR_CONTROL_TARGET through the mixer alone."""
    by_torque = planned_thrust_route(ControllerTable(), "rotors")
    monkeypatch.setattr("hil.mission.configuration._choose_thrust_route", lambda *_: by_torque)
    bench = Bench(flown).run_to(Phase.ENGAGING)
    firmware, commander = read_firmware(bench.stand_in.parameters), bench.stand_in.commander
    parser, encode, controls, own_step = mavlink.MAVLink(None), Encoder(255, 191), [], commander.step

    def uplink(data):
        for message in parser.parse_buffer(data) or []:
            if message.get_type() == "SET_ACTUATOR_CONTROL_TARGET":
                controls[:] = message.controls[:4]
                # The stand-in stays in Offboard only for a message that it knows.
                data += encode(mavlink.MAVLink_set_attitude_target_message(0, 1, 1, 128, [0] * 4, 0, 0, 0, 0))
        return data

    def step(*moment):
        throttles = own_step(*moment)
        if not controls:
            return throttles
        motors = np.clip(controls @ np.array(firmware.mix[:4]), 0.0, 1.0)
        return ga.per_rotor(throttle_for(motor, firmware.thrust_model) for motor in motors)

    bench.uplink, commander.step = uplink, step
    return bench


def test_a_policy_flies_a_circle_by_torque(tmp_path, monkeypatch):
    policy = str(save_policy(tmp_path / "p.onnx"))
    off_centre = {"truth__centre_of_gravity": [0.005, 0.0, 0.0]}
    flown = scenario("circle", controller__name=policy, duration=5.0, height=3.0, **off_centre)
    bench = on_the_old_mixer(flown, monkeypatch).run_to(Phase.LEAD_OUT, Phase.HOLDING, Phase.LANDING)
    assert bench.flight.abort_reason is None
    tracked = bench.during(Phase.TRACKING)[100:]  # by then the observer has taken over PX4's trim
    assert max(ga.norm(sample.error()) for sample in tracked) < 0.07
    assert max(ga.norm(sample.truth.state.rate) for sample in tracked) < 0.4


@pytest.mark.parametrize(
    "command",
    [
        "gacore.RateCommand(self.weight, rates)",
        "gacore.Command(self.weight, (0, 0, 0), rate_change=rates - observation.state.rate)",
    ],
)
def test_a_plug_ins_rates_are_reached_by_torque(command, tmp_path, monkeypatch):
    (tmp_path / "rolling.py").write_text(ROLLING.format(command))
    flown = scenario(controller__name=f"{tmp_path}/rolling.py:Rolling", height=5.0)
    bench = on_the_old_mixer(flown, monkeypatch).run_to(Phase.LEAD_IN).run_for(1.0)
    assert bench.truth.state.rate == pytest.approx((0.5, -0.3, 0.0), abs=0.06)
