"""Turns the newest state and the plan into what is sent to the autopilot."""

from functools import partial
from time import perf_counter

import gacore
from gacore import ZERO_BIVECTOR, ControlStep, PerRotor, Reference
from gacore.airframe import throttles_for
from gacore.limits import clamp
from hil.mission.navigation import Navigation
from hil.mission.plan import Plan
from hil.parameters.tilt_commander import TiltCommander
from hil.plant.sensors import STEP
from hil.px4.client import Client
from hil.px4.firmware import RateAndMixerGains, Setpoint, inner_loop, setpoint_maker, thrust_of
from hil.safety.priority import PLUG_IN, real_time_priority
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.plugin_controller import PlugInController, control_loop


class OffboardController:
    """Runs the controller on each new state, and sends its setpoint and tilt to the autopilot.

    Everything is compiled when this is made, before any link is opened.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        table: ControllerTable,
        widest_tilt: float,
        client: Client,
        navigation: Navigation,
    ) -> None:
        """The course has been checked against `widest_tilt` (rad), but a controller may choose its own."""
        airframe = vehicle.airframe()
        least, most = max(airframe.servo.min_angle, -widest_tilt), min(airframe.servo.max_angle, widest_tilt)
        self.airframe = airframe._replace(servo=airframe.servo._replace(min_angle=least, max_angle=most))
        self.tilt_commander = TiltCommander(vehicle.servo, client)
        self.step: ControlStep | None = None
        self.setpoint: Setpoint | None = None
        self.reference = Reference()
        self.took = 0.0
        """Wall-clock seconds of the last step."""
        self.sends_torque = False
        """As SET_ACTUATOR_CONTROL_TARGET, past the rate loop."""
        self._client, self._navigation, self._table = client, navigation, table
        self._firmware: RateAndMixerGains
        gacore.lead_out(Reference())
        if not self._table.is_px4:
            self._controller = self._trusted = table.build(self.airframe)
            if table.law is None:
                self._trusted = gacore.CompiledController(
                    gacore.Law.GA, self.airframe, self._table.tuning(self.airframe)
                )
            self._observers = self._table.observers(self.airframe, exact_state=False)
            self._loop = control_loop(self.airframe, self._controller, self._observers)
            self._make_setpoint = setpoint_maker(self.airframe.rotors)

    def use_wall_clock(self, patience: float) -> None:
        """A plug-in with a rate of its own then works beside the link, and may be `patience` s late."""
        if not self._table.is_px4 and isinstance(self._controller, PlugInController):
            self._controller.work_in_background(self._trusted, patience, partial(real_time_priority, PLUG_IN))

    def configure(self, firmware: RateAndMixerGains, sends_torque: bool) -> None:
        self._firmware, self.sends_torque = firmware, sends_torque
        if not self._table.is_px4:
            tilt_delay = self.tilt_commander.mean_age
            inner = inner_loop(firmware, self.airframe.rotors, tilt_delay)
            inner = gacore.InnerLoop(tilt_delay=tilt_delay) if sends_torque else inner
            self._loop = control_loop(self.airframe, self._controller, self._observers, inner)
            self._make_setpoint = setpoint_maker(self.airframe.rotors, firmware)

    def stream_setpoint(self, now: float) -> None:
        """Stream a setpoint that carries on as PX4 is doing. PX4 enters offboard only if it hears one."""
        if self._table.is_px4:
            state = self._navigation.state
            self.send_position(now, gacore.Motion(state.position), gacore.to_euler(state.attitude).yaw)
        else:
            self._send(now, Setpoint(ZERO_BIVECTOR, self._thrust_in_use(), ZERO_BIVECTOR))

    def send_position(self, now: float, motion: gacore.Motion, heading: float) -> None:
        """Leave the flying to PX4's position controller."""
        level = gacore.Turning(gacore.from_euler(0.0, 0.0, heading))
        self._client.send_position(now, self._navigation.for_autopilot(Reference(motion, level)))

    def take_over(self) -> None:
        if not self._table.is_px4:
            thrust = thrust_of(self._firmware, self.airframe.rotors, self._thrust_in_use())
            self._loop.take_over(self._navigation.time, self._navigation.state, thrust)

    def fly(self, now: float, plan: Plan) -> None:
        """Run the controller, and send its command.

        Whatever a user's controller raises comes through.
        """
        navigation, started = self._navigation, perf_counter()
        # The rate loop sees a setpoint on its next sample.
        acts_at = now + self._client.timing.uplink + STEP
        if self._table.is_px4:
            self.reference, servo = plan(acts_at), self.airframe.servo
            self._client.send_position(now, navigation.for_autopilot(self.reference))
            self.tilt_commander.command = clamp(self.reference.tilt, servo.min_angle, servo.max_angle)
        else:
            self.step = step = self._loop.step(
                navigation.time, navigation.state, acts_at, plan, self._client.airborne
            )
            self.setpoint = self._make_setpoint(step.order)
            self._send(now, self.setpoint)
            self.reference, self.tilt_commander.command = step.reference, step.order.tilt
        self.took = perf_counter() - started

    @property
    def learnt(self) -> gacore.Learnt | None:
        """What the flight has shown so far, while our controller flies it."""
        return self._loop.learnt if self.step else None

    @property
    def tilt(self) -> float:
        """The real tilt of the whole thrust (rad), as well as it is known."""
        learnt = self.learnt
        servo = learnt.at_tilt + learnt.tilt_error if learnt else self.tilt_commander.command
        return gacore.net_tilt(self.airframe.rotors, servo)

    def cut_thrust(self, now: float) -> None:
        self._send(now, Setpoint(ZERO_BIVECTOR, 0.0, ZERO_BIVECTOR))

    def throttles(self) -> PerRotor | None:
        """What the last step asked of the motors."""
        rotors = self.airframe.rotors
        return self.step and throttles_for(self.step.order.thrusts / rotors.max_thrust, rotors.curve)

    def fall_back(self) -> None:
        """Put the built-in controller in the place of a user's."""
        if not self._table.is_px4:
            self._loop.controller = self._trusted

    def release(self) -> None:
        self.step = self.setpoint = None
        self.tilt_commander.command = 0.0

    def _send(self, now: float, setpoint: Setpoint) -> None:
        if self.sends_torque:
            self._client.send_torque(now, setpoint)
        else:
            self._client.send_rates(now, setpoint)

    def _thrust_in_use(self) -> float:
        body, rotors = self.airframe.body, self.airframe.rotors
        return self._client.thrust_target or body.mass * body.gravity / (
            len(rotors.positions) * rotors.max_thrust
        )
