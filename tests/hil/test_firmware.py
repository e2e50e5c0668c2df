"""From a wrench to PX4's setpoint, and the stand-in's likeness to PX4."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gacore as ga
from gacore.airframe import thrust_shares
from hil.errors import AutopilotError
from hil.parameters.derivation import for_vehicle
from hil.parameters.tilt_route import ServoCurves, TiltRoute
from hil.phases import Phase
from hil.px4.firmware import read_firmware, setpoint_for
from hil.px4.messages import actuator_message, command_message, mode_message
from hil.px4.modes import Mode
from hil.px4.wire import Decoder, Encoder, mavlink
from hil.scenario import load_vehicle
from hil.standin.defaults import STOCK
from hil.standin.rate_loop import RateMemory, rate_loop_for, step_rate_loop
from tests.support.bench import Bench, scenario, take
from tests.support.vehicles import TILTQUAD, numbers, triples

PARAMETERS = STOCK | for_vehicle(load_vehicle("tiltquad"))
US = Encoder(245, 191)


def test_the_mixer_has_px4s_units():
    roll, pitch, yaw, thrust = read_firmware(PARAMETERS).mix
    assert_allclose([roll, pitch], np.array([[-1, 1, 1, -1], [1, -1, 1, -1]]) * 0.7071, atol=1e-4)
    assert_allclose([yaw, thrust], [[1, 1, -1, -1], [1, 1, 1, 1]])


@given(
    triples(ga.Bivector, 0.1),
    triples(ga.Bivector, 3.0),
    numbers(1.0),
    st.sampled_from([0.0, 0.7]),
    st.booleans(),
)
def test_a_wrench_comes_out_of_the_rate_loop_whatever_px4_believes(
    torque, rate, tilt, thrust_model, wrong_geometry
):
    changes = {
        "THR_MDL_FAC": thrust_model,
        "MC_ROLLRATE_K": 1.3,
        "MC_PITCHRATE_FF": 0.05,
        "MC_YAW_TQ_CUTOFF": 0.0,
    }
    loop, rotors = rate_loop_for((STOCK if wrong_geometry else PARAMETERS) | changes), TILTQUAD.rotors
    thrusts = ga.allocate(rotors, ga.Wrench(16.0, torque), tilt).thrusts
    setpoint = setpoint_for(loop.firmware, rotors, ga.Order(thrusts, rate, ga.ZERO_BIVECTOR, tilt))
    _, throttles = step_rate_loop(loop, RateMemory(rate), rate, setpoint.rate, setpoint.thrust, 0.004)
    wrench = ga.rotor_wrench(rotors, thrust_shares(throttles, rotors.curve) * rotors.max_thrust, tilt)
    assert_allclose([wrench.thrust, *wrench.torque], [16.0, *torque], atol=1e-6)


@pytest.mark.parametrize(
    "change", [{"CA_AIRFRAME": 3}, {"MC_BAT_SCALE_EN": 1}, {"MC_ROLLRATE_P": 0.0}, {"CA_ROTOR_COUNT": 6}]
)
def test_unfit_firmware_is_refused_by_name(change):
    with pytest.raises(AutopilotError, match=next(iter(change)).replace("ROLL", r"\*")):
        read_firmware(PARAMETERS | change)


def test_each_servo_follows_its_own_crooked_or_reversed_calibration():
    outputs = [
        {"actuator": 2, "angles_deg": [-60, 0, 30, 60], "values": [-0.9, 0.1, 0.4, 1.0]},
        {"actuator": 5, "angles_deg": [-70, 70], "values": [0.7, -0.7]},
    ]
    servos = ServoCurves(scenario(vehicle__servo__outputs=outputs).vehicle.servo, TiltRoute.ACTUATOR)
    assert_allclose(servos.outputs(math.radians(45)), [0.7, -0.45])
    assert servos.tilt([0.7, -0.45]) == pytest.approx(math.radians(45))


def answers(bench, *messages):
    take(bench.stand_in.to_link)
    bench.stand_in.from_link(b"".join(map(US, messages)))
    return Decoder(mavlink.mavlink_map).feed(take(bench.stand_in.to_link))


def test_the_stand_in_refuses_as_px4_does():
    bench, arm = Bench(scenario()), mavlink.MAV_CMD_COMPONENT_ARM_DISARM
    assert answers(bench, command_message(1, arm, 1))[0].result == mavlink.MAV_RESULT_TEMPORARILY_REJECTED
    assert answers(bench, mavlink.MAVLink_param_request_read_message(1, 1, b"NO_SUCH", -1)) == []
    assert answers(bench, mavlink.MAVLink_param_set_message(1, 1, b"CA_AIRFRAME", 3.0, 9)) == [], "wrong type"
    assert answers(bench, actuator_message(1, [math.nan, 0.5, *[math.nan] * 4]))[0].result == 0, (
        "unmapped, yet accepted"
    )
    bench.run_to(Phase.TAKEOFF).run_for(2.0)
    assert [m.result for m in answers(bench, mode_message(1, Mode.OFFBOARD), command_message(1, arm, 0))] == [
        1,
        1,
    ]


def test_the_stand_in_ignores_actuator_controls_falls_to_hold_and_keeps_the_tilt():
    bench = (
        Bench(scenario(tilt__angle_deg=15, vehicle__servo__route="actuator"))
        .run_to(Phase.TRACKING)
        .run_for(1.0)
    )
    controls = mavlink.MAVLink_set_actuator_control_target_message(
        0, 0, 1, 1, [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0]
    )
    modes = []
    for _ in range(500):
        assert answers(bench, controls) == []
        bench.advance()
        modes.append(bench.stand_in.flight.mode)
    assert modes.index(Mode.HOLD) * 0.004 == pytest.approx(0.3, abs=0.01)
    assert bench.truth.tilt.value == pytest.approx(math.radians(15), abs=1e-3)
