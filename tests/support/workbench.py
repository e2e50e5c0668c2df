"""A board on the bench with its motors plugged in, and our commands run against it on a clock of its own."""

import asyncio
import math
from types import SimpleNamespace

from typer.testing import CliRunner

from hil.cli import params, servo
from hil.ground import link
from hil.px4.outputs import MOTORS, parse_output
from hil.px4.wire import Decoder, Encoder, mavlink
from hil.standin import commander
from hil.standin.board import Board
from hil.standin.core import StandIn
from hil.standin.defaults import STOCK
from tests.support.bench import take

_TICK = 0.1
_AT_REST = (*[0.0] * 13, 0)
_BEYOND_THE_MOTORS = range(201, 460)
_DECIDE_THE_OUTPUTS = ("CA_ROTOR_COUNT", "CA_R_REV", "PWM_", "UAVCAN_", "DSHOT_", "SYS_HITL")

MORE_OF_A_BOARD = {
    "DSHOT_3D_ENABLE": 0,
    "CAL_MAG_COMP_TYP": 0,
    "CA_SV_CS_COUNT": 0,
    "CA_SV_TL_COUNT": 0,
    **{f"CA_ROTOR{rotor}_TILT": 0 for rotor in range(8)},
    **{
        f"CA_SV_TL{servo}_{key}": value
        for servo in range(2)
        for key, value in (("MINA", 0.0), ("MAXA", 90.0), ("TD", 0))
    },
    **{
        f"UAVCAN_EC_{key}{number}": value
        for number in range(1, 9)
        for key, value in (("FUNC", 0), ("MIN", 1), ("MAX", 8191), ("FAIL", -1))
    },
}


def multirotor(bearings_deg, turns, bank="PWM_MAIN"):
    """The parameters of a flying board with rotors 0.25 m out, on its first outputs."""
    values = {"CA_ROTOR_COUNT": len(turns)} | {f"PWM_MAIN_FUNC{number}": 0 for number in range(1, 5)}
    for rotor, (bearing, turn) in enumerate(zip(bearings_deg, turns, strict=True)):
        values[f"CA_ROTOR{rotor}_PX"] = round(0.25 * math.cos(math.radians(bearing)), 3)
        values[f"CA_ROTOR{rotor}_PY"] = round(0.25 * math.sin(math.radians(bearing)), 3)
        values |= {f"CA_ROTOR{rotor}_KM": 0.02 * turn, f"{bank}_FUNC{rotor + 1}": MOTORS[rotor]}
    return values


QUADROTOR = multirotor([45, 225, -45, 135], [1, 1, -1, -1])
HEXAROTOR = multirotor([90, 270, -30, 150, 30, 210], [-1, 1, -1, 1, 1, -1])
TRICOPTER = multirotor([60, -60, 180], [1, 1, 1]) | {
    "CA_AIRFRAME": 8,
    "CA_SV_TL_COUNT": 1,
    "CA_ROTOR2_TILT": 1,
    "CA_SV_TL0_MINA": -45.0,
    "CA_SV_TL0_MAXA": 45.0,
    "CA_SV_TL0_TD": 90,
    "PWM_AUX_FUNC5": 201,
    "PWM_AUX_DIS5": 1500,
    "PWM_AUX_TIM1": 50,
}
"""As PX4's airframe 14001."""


def thrust_of(signal, kind, two_way):
    """What a speed controller makes of a signal, from -1 to 1, by its makers' conventions."""
    if kind == "DroneCAN":
        return signal / 8191
    if kind == "DShot":
        if signal < 48 or not two_way:
            return max(signal - 48, 0) / 2000
        return (signal - 1047) / 1000 if signal >= 1048 else (47 - signal) / 1000
    if two_way:
        return (signal - 1500) / 500 if abs(signal - 1500) > 30 else 0.0
    return max(signal - 1000, 0) / 1000


class Workbench:
    """After each parameter that is written it looks at what every motor would get, now and after a reboot."""

    def __init__(self, monkeypatch, folder, parameters, two_way=False, serial_number=1):
        rate_loop = commander.rate_loop_for(STOCK)
        monkeypatch.setattr(
            commander, "rate_loop_for", lambda _: rate_loop
        )  # nothing flies, so none compiles
        self.stand_in = StandIn(MORE_OF_A_BOARD | parameters)
        self.stand_in.serial_number = serial_number
        self.parameters = self.stand_in.parameters
        self.original = dict(self.parameters)
        outputs = filter(None, map(parse_output, parameters))
        self.motors = {output: two_way for output in outputs if parameters[str(output)] in MOTORS}
        """Whether the speed controller on each output runs both ways."""
        self.written, self.accidents, self.tested = [], [], []
        self.before_a_write = lambda name: True
        """Returns whether the write arrives."""
        self.lost, self.is_datagram, self.is_plugged_in = None, True, True
        self._folder, self._now, self._encode = folder, 0.0, Encoder(1, 200)
        self._decoder = Decoder(mavlink.mavlink_map)
        self._monkeypatch = monkeypatch

    def run(self, *words):
        """A command of `hil params` or `hil servo`, whose URL is left out."""

        async def open_port(_):
            return self

        with self._monkeypatch.context() as patch:
            patch.chdir(self._folder)
            patch.setattr(link, "open_port", open_port)
            patch.setattr(link, "monotonic", lambda: self._now)
            patch.setattr(link, "asyncio", SimpleNamespace(sleep=lambda _: asyncio.sleep(0)))
            app = servo.app if words[0] in ("calibrate", "verify") else params.app
            url = [] if words[0] == "generate" else ["udpout://127.0.0.1:1"]
            return CliRunner().invoke(app, [words[0], *url, *map(str, words[1:])], catch_exceptions=False)

    def push(self, *words, target="flight"):
        return self.run("push", "--target", target, *words)

    def differences(self):
        """From the parameters that it began with, once it has been rebooted."""
        self.stand_in.boot()
        return {
            name: value
            for name, value in self.parameters.items()
            if not math.isclose(value, self.original[name], rel_tol=1e-6, abs_tol=1e-9)
        }

    def unasked_thrust(self, board=None):
        """Each motor that turns while disarmed or terminated, or does more than idle at zero thrust."""
        board = board or self.stand_in.board
        count = self.parameters["CA_ROTOR_COUNT"]
        tilts = [MOTORS[motor] for motor in range(count) if self.parameters[f"CA_ROTOR{motor}_AZ"] == 0.0]
        idle = dict.fromkeys(MOTORS[:count], 0.0)
        states = [("disarmed", {}, 0.0), ("terminated", {}, 0.0), ("armed", idle, 0.15)]
        states += [("tilting", idle | dict.fromkeys([*tilts, *_BEYOND_THE_MOTORS], 1.0), 0.15)]
        found = []
        for state, values, most in states:
            for output, signal in board.signals(values, state == "terminated").items():
                if output in self.motors:
                    kind = "DShot" if output in board.dshot else "PWM" if output.gives_pulses else "DroneCAN"
                    thrust = thrust_of(signal, kind, self.motors[output])
                    found += [] if 0.0 <= thrust <= most else [(str(output), state, thrust)]
        return found

    # What follows is the port that our commands get.

    def send(self, data):
        self._now += _TICK
        assert self._now < 3000.0
        sensors = (round(self._now * 1e6), *_AT_REST)
        self.stand_in.from_simulator(self._encode(mavlink.MAVLink_hil_sensor_message(*sensors)))
        self.stand_in.to_simulator.clear()
        for message in self._decoder.feed(data, datagram=True):
            is_write = message.get_type() == "PARAM_SET"
            if self.is_plugged_in and (not is_write or self.before_a_write(message.param_id)):
                self.stand_in.from_link(bytes(message.get_msgbuf()))
                if is_write:
                    self._inspect(message.param_id)
                elif getattr(message, "command", 0) == mavlink.MAV_CMD_ACTUATOR_TEST:
                    self.tested.append(round(message.param5) - 1000)
        answers = take(self.stand_in.to_link)
        if self.is_plugged_in and answers:
            self.on_data(answers)

    def _inspect(self, name):
        self.written.append((name, self.parameters[name]))
        if name.startswith(_DECIDE_THE_OUTPUTS) or name.endswith("_AZ"):
            found = self.unasked_thrust() + self.unasked_thrust(Board(dict(self.parameters)))
            self.accidents += [(name, *accident) for accident in found]

    def keep_peer(self):
        pass

    def close(self):
        pass
