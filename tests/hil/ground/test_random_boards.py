"""Random boards, vehicles and interruptions: no motor ever gives thrust unasked, and `restore` undoes all."""

import os
import random
import signal

import pytest

from hil.errors import InputError
from hil.parameters.files import file_row
from hil.parameters.vehicle_import import draft_vehicle
from tests.support.workbench import TRICOPTER, Workbench, multirotor

SEEDS = range(int(os.environ.get("RANDOM_BOARDS", 40)))
SHIPPED = ["tiltquad", "tricopter", "many", "omni-octo", "x500", "arm-tilts", "canted-hex"]
TAMPERINGS = {
    "CA_R_REV": [0, 1, 15, 16, 255],
    "CA_ROTOR_COUNT": [3, 4, 5, 8],
    "CA_ROTOR1_AZ": [0.0],
    "DSHOT_3D_ENABLE": [0, 1],
    "SYS_HITL": [1],
    "UAVCAN_EC_FAIL1": [4000],
    "UAVCAN_EC_FUNC2": [0, 201, 301],
    **{
        f"{bank}_{key}": values
        for bank in ("PWM_MAIN", "PWM_AUX")
        for key, values in {
            "DIS1": [900, 1000, 1500, 2000],
            "FAIL2": [-1, 1000, 1500],
            "FUNC3": [0, 2, 104, 108, 201, 301, 421],
            "REV": [1],
            "TIM0": [-3, -1, 50, 400],
        }.items()
    },
}


def random_board(chance):
    """One that flies, and whether its speed controllers run both ways."""
    count, protocol = chance.randint(3, 8), chance.choice(["PWM", "DShot", "DroneCAN"])
    bank = "UAVCAN_EC" if protocol == "DroneCAN" else chance.choice(["PWM_MAIN", "PWM_AUX"])
    other = "PWM_MAIN" if bank == "PWM_AUX" else "PWM_AUX"
    places = chance.sample(range(count), count)
    values = multirotor(
        [360 * (place + 0.5) / count for place in places], [(-1) ** one for one in places], bank
    )
    two_way = protocol != "DroneCAN" and chance.random() < 0.25
    values["CA_R_REV"] = two_way * (2**count - 1)
    if protocol == "DShot":
        values |= {f"{bank}_TIM{timer}": -3 for timer in range(3)} | {"DSHOT_3D_ENABLE": int(two_way)}
    elif protocol == "PWM":
        for number in range(1, count + 1):
            least = 1000 if two_way else chance.choice([1000, 1075, 1100])
            values |= {f"{bank}_MIN{number}": least, f"{bank}_DIS{number}": 1500 if two_way else 1000}
    if count == 3 or chance.random() < 0.2:
        values |= {name: value for name, value in TRICOPTER.items() if "_SV_" in name or "_TILT" in name}
        values |= {"CA_AIRFRAME": 8, f"{other}_FUNC7": 201, f"{other}_DIS7": 1470, f"{other}_TIM2": 100}
        if chance.random() < 0.3:
            values |= {"CA_AIRFRAME": 3, "SYS_AUTOSTART": 13030, "CA_SV_CS_COUNT": 1, f"{other}_FUNC8": 202}
    if chance.random() < 0.5:
        values[f"{other}_FUNC1"] = chance.choice([301, 421, 401, 430])
    return values, two_way, other


def random_command(chance, board, free_bank, folder):
    kind = chance.choice(["own", "own", "own", "shipped", "hitl", "sitl", "file", "file"])
    if kind == "file":
        names = chance.sample(sorted(TAMPERINGS), chance.randint(1, 3))
        rows = [file_row(name, chance.choice(TAMPERINGS[name])) for name in names]
        (folder / "file.params").write_text("\n".join(rows))
        return ["--file", "file.params"]
    vehicle = chance.choice(SHIPPED)
    if kind == "own":
        try:
            text = draft_vehicle(board.original, "mine", mass=1.0).text()
        except InputError:
            return ["--target", "flight"]
        tilts = "[[hinges]]\n" in text.replace("# [[hinges]]\n", "")
        (folder / (vehicle := "own.toml")).write_text(
            text + ("" if tilts else "[servo]\ntravel_deg = [-30, 30]\n")
        )
        if tilts:
            return ["--target", "flight", "--vehicle", vehicle]
    if kind in ("hitl", "sitl"):
        return ["--target", kind, "--vehicle", vehicle]
    output = (
        f"{chance.choice([free_bank] * 3 + ['PWM_MAIN', 'PWM_AUX'])}_FUNC{chance.choice([1, 4, 5, 5, 6])}"
    )
    return [
        "--target",
        "flight",
        "--vehicle",
        vehicle,
        *chance.choice([["--servo-output", output]] * 3 + [[]]),
    ]


def interrupt(chance, board):
    """At a random write: Ctrl-C, a parameter that PX4 does not take, or a cable that is pulled."""
    how, at = (
        chance.choice([None, None, "ctrl-c", "refusal", "cable"]),
        len(board.written) + chance.randint(0, 25),
    )
    refused = []

    def before_a_write(name):
        if len(board.written) == at and not refused:
            refused.append(name if how == "refusal" else "")
            board.is_plugged_in = how != "cable"
            if how == "ctrl-c":
                signal.raise_signal(signal.SIGINT)
        return board.is_plugged_in and not (len(board.written) == at and name in refused)

    board.before_a_write = before_a_write


def geometry(parameters):
    return {name: round(value, 5) for name, value in parameters.items() if name.startswith("CA_")}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_motor_turns_unasked_and_restore_gives_back_the_board(seed, monkeypatch, tmp_path):
    chance = random.Random(seed)
    values, two_way, free_bank = random_board(chance)
    board = Workbench(monkeypatch, tmp_path, values, two_way)
    assert not board.unasked_thrust()
    backups = []
    for backup in ("first", "second"):
        before = dict(board.parameters)
        interrupt(chance, board)
        result = board.run("push", *random_command(chance, board, free_bank, tmp_path), "--backup", backup)
        backups += [backup] if (tmp_path / backup).exists() else []
        assert not board.accidents, result.output
        if result.exit_code and board.is_plugged_in:
            assert board.parameters == pytest.approx(before), result.output
        elif result.exit_code:
            assert board.parameters["CA_ROTOR_COUNT"] == 0 or geometry(board.parameters) == geometry(before)
            assert backup in result.stderr.splitlines()[-1]
        board.is_plugged_in, board.before_a_write = True, lambda name: True
        if chance.random() < 0.5:
            board.stand_in.boot()
    for backup in reversed(backups):
        result = board.run("restore", backup)
        assert (result.exit_code, board.accidents) == (0, []), result.output
    assert board.differences() == {}
