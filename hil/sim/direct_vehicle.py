"""The vehicle of a direct flight as its controller and its autopilot know it, without the truth."""

import math
from typing import NamedTuple

import gacore
from gacore.airframe_model import AirframeModel
from gacore.control.drive import autopilot_model
from gacore.control.gyro_loop import GyroFilters, GyroLoop, GyroTiming
from gacore.control.observer import ObserverModel
from gacore.geometry import with_rotors, with_servos
from hil.parameters.derivation import for_vehicle, gains_for, twist_per_yaw
from hil.px4.firmware import require_rotor_count
from hil.px4.parameters import Value
from hil.routes.thrust import ThrustRoute, planned_thrust_route
from hil.safety.limits import Watched, watched
from hil.sim.setup import DirectSetup
from hil.standin.defaults import STOCK
from hil.standin.rate_loop import RateLoop, rate_loop_for

_MOST_KEPT = 64


class KnownVehicle(NamedTuple):
    """All that follows from the vehicle's file, the controller's table and PX4's parameters."""

    airframe: AirframeModel
    parameters: dict[str, Value]
    rate_loop: RateLoop
    twist_per_yaw: float
    observers: ObserverModel
    """With the airframe as the controller moves its hinges."""
    route: ThrustRoute
    inner: gacore.InnerLoop | GyroLoop
    gyro_filters: GyroFilters
    tuning: gacore.Tuning
    watched: Watched


_kept: dict[str, KnownVehicle] = {}


def known_vehicle(setup: DirectSetup) -> KnownVehicle:
    """It is kept, since working it out takes as long as a flight, and a campaign's mostly share it."""
    direct = setup.direct
    tables = setup.simulation.vehicle.model_dump_json() + setup.controller.model_dump_json(
        exclude={"options"}
    )
    in_flight = setup.safety.as_in_flight and setup.safety.max_flight_tilt_deg
    key = f"{tables} {direct.actuators} {direct.gravity} {setup.parameters} {in_flight}"
    if setup.controller.commands_motors:
        key += f" {direct.step} {setup.gyro_delay}"
    if key not in _kept:
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        _kept[key] = _worked_out(setup)
    return _kept[key]


def _worked_out(setup: DirectSetup) -> KnownVehicle:
    vehicle = setup.simulation.vehicle
    table = setup.controller
    actuators = setup.direct.actuators
    is_ideal = actuators == "ideal"
    nominal = setup.safety.restrained(vehicle.airframe_model(setup.direct.gravity))
    airframe = _idealised(nominal) if is_ideal else nominal
    parameters = {**STOCK, **for_vehicle(vehicle), **gains_for(vehicle), **setup.parameters}
    require_rotor_count(parameters, len(airframe.geometry.positions))
    rate_loop = rate_loop_for(parameters)
    pulse_wait = vehicle.pulse_wait() if setup.safety.as_in_flight and not is_ideal else 0.0
    route = planned_thrust_route(table, actuators)
    filters = table.gyro_filters()
    step = setup.direct.step
    controller = table.resolved(airframe, vehicle)
    gyro = controller.gyro_loop(GyroTiming(step, step + setup.gyro_delay))
    inner = route.inner_loop(rate_loop.firmware, airframe, pulse_wait, gyro)
    model = controller.airframe
    supervised = watched(nominal, table)
    return KnownVehicle(
        airframe=airframe,
        route=route,
        inner=inner,
        gyro_filters=filters,
        parameters=parameters,
        rate_loop=rate_loop,
        twist_per_yaw=twist_per_yaw(vehicle, parameters),
        observers=ObserverModel(
            model, autopilot_model(inner, model.geometry), table.observers(model, is_ideal)
        ),
        tuning=controller.tuning,
        watched=supervised._replace(most_thrust=math.inf, recovery=None) if is_ideal else supervised,
    )


def _idealised(airframe: AirframeModel) -> AirframeModel:
    """The same vehicle with rotors and a servo that do anything at once."""
    geometry = with_rotors(
        airframe.geometry, lambda rotor: rotor._replace(least_thrust=-math.inf, most_thrust=math.inf)
    )
    geometry = with_servos(geometry._replace(max_thrust=math.inf, lag=0.0), _ideal_servo)
    return airframe._replace(geometry=geometry, servo=_ideal_servo(airframe.servo))


def _ideal_servo(servo: gacore.Servo) -> gacore.Servo:
    return servo._replace(frequency=math.inf, max_rate=math.inf, delay=0.0)
