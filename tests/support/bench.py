"""The runner's and the stand-in's cores joined without sockets, so that a test can meddle at any step."""

import contextlib
import os
import select
import socket
import threading
import time

from gacore import State, Vector, from_euler
from hil.options import RunMode, RunOptions
from hil.plant.sensors import STEP
from hil.px4.events import parse
from hil.px4.modes import Mode
from hil.px4.streams import SITL_STATE_RATE
from hil.px4.wire import Decoder, Encoder, mavlink
from hil.runner.session import FlightSession
from hil.runner.setup import FlightSetup, as_flown, parameter_plan, simulation_setup
from hil.scenario import load_scenario
from hil.sim.vehicle import SimulatedVehicle
from hil.standin.board import CHANNELS
from hil.standin.core import StandIn
from hil.standin.defaults import STOCK
from hil.telemetry.feed import Feed, LinkHealth, Listener, Snapshot
from hil.telemetry.phase import Phase

QUICK = {"duration": 3.0, "height": 2.5}
QUICK_LANDING = {"COM_DISARM_LAND": 0.5, "MPC_LAND_SPEED": 1.3}
_ASKING_FOR_STATES = (mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAVLINK_MSG_ID_ODOMETRY)
MOTORS = {"controller__torque_path": "motors"}
PILOTED = {"piloted": True}
"""The flight waits for the test to take off and to choose Offboard."""


def scenario(name="hover", **settings):
    """`a__b` stands for the key `a.b`."""
    return load_scenario(name, [(key.replace("__", "."), value) for key, value in settings.items()])


def set_up_for(flown):
    """The stand-in's parameters for a scenario, with the sticks overriding offboard as for a flight."""
    return parameter_plan(flown).for_our_plant(None, CHANNELS, STOCK) | {"COM_RC_OVERRIDE": 3}


def simulated(flown):
    """A scenario's vehicle, wired for the stand-in."""
    return SimulatedVehicle(simulation_setup(flown), truth_every=1)


def rewriting(change):
    """A downlink on which `change` may alter each message."""
    parser, encode = mavlink.MAVLink(None), Encoder(1, 1)
    return lambda data: [encode(change(message) or message) for message in parser.parse_buffer(data) or []]


def on_odometry(change):
    return rewriting(lambda message: change(message) if message.get_type() == "ODOMETRY" else None)


def without_odometry():
    parser, encode = mavlink.MAVLink(None), Encoder(1, 1)
    return lambda data: [
        encode(one) for one in parser.parse_buffer(data) or [] if one.get_type() != "ODOMETRY"
    ]


def hovering(**changes):
    """A snapshot, 100 m north of the origin."""
    state = State(Vector(100.0, 2.0, -3.0), Vector(0.5, 0.0, 0.0), from_euler(0.1, 0.2, -0.3))
    known = {
        "time": 9.0,
        "phase": Phase.LEAD_IN,
        "estimate": state,
        "tilt_command": 0.0,
        "link": LinkHealth(),
    }
    flags = {"armed": True, "airborne": True}
    return Snapshot(**dict.fromkeys(Snapshot._fields) | known | flags | changes)


class Notes(Listener):
    def __init__(self):
        self.samples, self.messages = [], []

    def sample(self, snapshot):
        self.samples.append(snapshot)

    def message(self, time, level, text):
        self.messages.append(text)


class Simulation:
    """A plant wired to the stand-in."""

    def __init__(self, vehicle, parameters):
        self.vehicle, self.stand_in, self.now = vehicle, StandIn(parameters), 0.0
        self._outputs = Decoder([mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS])

    def advance(self):
        self.now = (self.vehicle.steps + 1) * STEP
        self.stand_in.from_simulator(self.vehicle.advance(self.now))
        for message in self._outputs.feed(take(self.stand_in.to_simulator)):
            self.vehicle.take(parse(message))

    @property
    def truth(self):
        return self.vehicle.plant.truth


def take(frames):
    data = b"".join(frames)
    frames.clear()
    return data


class Bench(Simulation):
    def __init__(self, flown, traits=None, options=None, state_rate=SITL_STATE_RATE, **parameters):
        """`traits` has those in which the run is to differ from one on the stand-in, such as `PILOTED`.

        States come as often as in SITL. A run on the stand-in has `STATE_RATE`, which takes a third longer.
        """
        flown = as_flown(flown, RunMode.FLIGHT) if (traits or {}).get("piloted") else flown
        self.notes, setup = Notes(), FlightSetup(flown, options or RunOptions())
        feed = Feed(self.notes)
        mission = setup.mission(feed)
        mission = mission._replace(traits=mission.traits._replace(**traits or {}))
        self.session = FlightSession(mission, setup.simulation, simulated(flown), flown.log.rate, feed)
        super().__init__(self.session.vehicle, set_up_for(flown) | QUICK_LANDING | parameters)
        self.flight = self.session.mission.flight
        self.downlink = lambda data: [data]
        """Turns what the stand-in sent into the pieces that arrive."""
        self.uplink = lambda data: data
        self.datagrams = True
        self.xrce_downlink = self.xrce_uplink = lambda messages: messages

        def at_state_rate(command, arguments):
            if (command, arguments[0]) == _ASKING_FOR_STATES:
                arguments[1] = 1e6 / state_rate

        self.intercept_commands(at_state_rate)

    def step(self):
        self.advance()
        self._deliver()
        if motor_link := self.session.motor_link:
            messages, self.stand_in.xrce.outbox = self.stand_in.xrce.outbox, []
            for message in self.xrce_downlink(messages):
                motor_link.receive(message, self.now)
        self.stand_in.from_link(self.uplink(self.session.decide(self.now) + self.session.routine(self.now)))
        for message in self.xrce_uplink(self.session.motor_messages(self.now)) if motor_link else ():
            self.stand_in.xrce.receive(message)
        self._deliver()
        self.session.observe(self.now)
        self.session.publish()

    def _deliver(self):
        for piece in self.downlink(take(self.stand_in.to_link)):
            self.session.link.receive(piece, self.now, self.datagrams)

    def run_to(self, *phases):
        """Until one of these phases has been entered, or the flight has ended."""
        while self.flight.visited.isdisjoint(phases) and not self.session.finished:
            assert self.now < 200.0
            self.step()
        return self

    def run_for(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.step()
        return self

    def intercept_commands(self, change):
        """`change` gets each command and its arguments, which it may alter. It may return a MAV_RESULT."""
        obey = self.stand_in._obey
        self.stand_in._obey = lambda *command: change(*command) or obey(*command)
        return self

    def refuse(self, modes, on_refusal=lambda mode: None):
        """PX4 refuses these modes to us from now on."""

        def refusing(command, arguments):
            if command == mavlink.MAV_CMD_DO_SET_MODE and (mode := Mode(tuple(arguments[1:3]))) in modes:
                on_refusal(mode)
                return mavlink.MAV_RESULT_TEMPORARILY_REJECTED
            return None

        return self.intercept_commands(refusing)

    def during(self, *phases):
        return [sample for sample in self.notes.samples if sample.phase in phases]


class LiveVehicle(Simulation):
    """The stand-in and a plant on the wall clock, on a UDP port or a serial device. The test is the pilot."""

    def __init__(self, device=None, flown=None, new=False, agent_port=None, **parameters):
        """A `new` one has a stock board's parameters. Otherwise it is set up for the scenario `flown`."""
        flown = flown or scenario(height=2.5)
        super().__init__(simulated(flown), ({} if new else set_up_for(flown)) | parameters)
        self.heard = set()
        """The ids of all messages that came over the link."""
        self.servo_orders = []
        self._spy, self._peer = Decoder(mavlink.mavlink_map), None
        self._udp = None if device else socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        if self._udp:
            self._udp.bind(("127.0.0.1", 0))
            self.url = f"udpout://127.0.0.1:{self._udp.getsockname()[1]}"
        self._descriptor = (
            os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK) if device else self._udp.fileno()
        )
        self.agent = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        """Its uXRCE-DDS client's, which is used only with an `agent_port`."""
        self.agent.setblocking(False)
        self.agent_port = agent_port
        self._running = True
        self._thread = threading.Thread(target=self._live, daemon=True)
        self._thread.start()

    def _live(self):
        start = time.monotonic()
        while self._running and self.now < 300.0:
            with contextlib.suppress(OSError):
                if select.select(
                    [self._descriptor], [], [], max(start + self.now + STEP - time.monotonic(), 0.0)
                )[0]:
                    self._read()
            if time.monotonic() >= start + self.now + STEP:
                self._pass_xrce()
                self.advance()
                self._pass_xrce()
            with contextlib.suppress(OSError):
                self._write(take(self.stand_in.to_link))

    def _pass_xrce(self):
        client = self.stand_in.xrce
        messages, client.outbox = client.outbox, []
        with contextlib.suppress(OSError):
            for message in messages if self.agent_port else ():
                self.agent.sendto(message, ("127.0.0.1", self.agent_port))
            for _ in range(100 if self.agent_port else 0):
                client.receive(self.agent.recv(65536))

    def _read(self):
        data, self._peer = (
            self._udp.recvfrom(65536) if self._udp else (os.read(self._descriptor, 65536), None)
        )
        for message in self._spy.feed(data):
            self.heard.add(message.get_msgId())
            if getattr(message, "command", None) == mavlink.MAV_CMD_DO_SET_ACTUATOR:
                self.servo_orders.append(message.param1)
            elif message.get_type() == "GIMBAL_MANAGER_SET_ATTITUDE":
                self.servo_orders.append(message.q[2])
            self.stand_in.from_link(bytes(message.get_msgbuf()))

    def _write(self, data):
        if data and self._peer:
            self._udp.sendto(data, self._peer)
        elif data and not self._udp:
            os.write(self._descriptor, data)

    def take_off(self):
        flight = self.stand_in.commander
        return flight.set_mode(Mode.TAKEOFF) and flight.arm()

    def close(self):
        self._running = False
        self._thread.join()
        self.agent.close()
        self._udp.close() if self._udp else os.close(self._descriptor)
