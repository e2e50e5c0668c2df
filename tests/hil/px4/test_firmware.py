"""From a wrench to PX4's setpoint."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gacore as ga
from gacore.airframe import model_of
from gacore.jit import Slots
from hil.errors import AutopilotError
from hil.parameters.derivation import for_vehicle
from hil.parameters.servo_curves import OutputScale, ServoCurves
from hil.px4.firmware import read_firmware, setpoint_for
from hil.scenario import load_vehicle
from hil.standin.defaults import STOCK
from hil.standin.rate_loop import rate_loop_for, steady_at, step_rate_loop
from tests.support.bench import scenario
from tests.support.vehicles import TILTQUAD, numbers, thrusts_at, triples

PARAMETERS = STOCK | for_vehicle(load_vehicle("tiltquad"))


def test_the_mixer_has_px4s_units():
    roll, pitch, yaw, thrust, *sideways = read_firmware(PARAMETERS).mix
    assert not np.any(sideways)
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
    geometry = model_of(TILTQUAD).geometry
    setpoint = setpoint_for(loop.firmware, geometry, ga.Order(thrusts, rate, ga.ZERO_BIVECTOR, tilt), torque)
    memory = steady_at(rate)._replace(integral=torque)
    _, throttles = step_rate_loop(
        loop, memory, rate, setpoint.rate, setpoint.thrust, 0.004, (0.0, 0.0), Slots(thrusts)
    )
    wrench = ga.rotor_wrench(rotors, thrusts_at(geometry, throttles), tilt)
    assert_allclose([wrench.thrust, *wrench.torque], [16.0, *torque], atol=1e-6)


@pytest.mark.parametrize("change", [{"CA_AIRFRAME": 3}, {"MC_ROLLRATE_P": 0.0}, {"CA_ROTOR_COUNT": 2}])
def test_unfit_firmware_is_refused_by_name(change):
    with pytest.raises(AutopilotError, match=next(iter(change)).replace("ROLL", r"\*")):
        read_firmware(PARAMETERS | change)


def test_each_servo_follows_its_own_crooked_or_reversed_calibration():
    outputs = [
        {"actuator": 2, "angles_deg": [-60, 0, 30, 60], "values": [-0.9, 0.1, 0.4, 1.0]},
        {"actuator": 5, "angles_deg": [-70, 70], "values": [0.7, -0.7]},
    ]
    servos = ServoCurves(scenario(vehicle__servo__outputs=outputs).vehicle.servo, OutputScale.CALIBRATION)
    assert_allclose(servos.outputs(math.radians(45)), [0.7, -0.45])
    assert servos.tilt([0.7, -0.45]) == pytest.approx(math.radians(45))
