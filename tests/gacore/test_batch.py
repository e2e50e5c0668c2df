"""Worlds in the lanes of a vector against the same function in plain Python."""

import importlib.util
import logging
import math
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from gacore import Vector, norm
from gacore.jit import Batch, BatchKernel, World, packed, read_row, ring_place, write_row

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


class Walker(NamedTuple):
    place: Vector
    steps: int
    is_lost: bool


def walk(number, stride, walker, arrays, drift, ends, limit):
    """Its lanes part at every kind of branch, and read and write at places of their own."""
    trail, visits = arrays
    place, steps, is_lost = walker
    while norm(place) < limit and not is_lost:
        write_row(trail, ring_place(trail, steps), place)
        back = read_row(trail, ring_place(trail, steps - int(stride[0] * 5.0)), place)
        place = place + back * stride[1] + drift
        steps += 1
        for digit in range(steps % 4):
            visits[(digit + number) % len(visits)] += 1
            if visits[digit] > 6:
                is_lost = math.asin(min(stride[0], 1.0)) > 1.0
                break
    write_row(ends, number, place)
    return Walker(place, steps, is_lost)


WALK = BatchKernel(walk)
DRIFT = Vector(0.01, -0.02, 0.03)


def walkers(count):
    random = np.random.default_rng(1)
    return [
        World(
            tuple(random.random(2).tolist()),
            Walker(Vector(*random.normal(size=3).tolist()), int(random.integers(9)), False),
            (np.zeros((8, 3)), np.zeros(5, np.int64)),
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize(
    ("count", "in_lanes", "cores"), [(1, True, 1), (13, True, 1), (515, True, 2), (9, False, 1)]
)
def test_each_world_gets_what_python_gives_it_to_the_last_bit(count, in_lanes, cores, caplog):
    worlds = walkers(count)
    batch = Batch(WALK, worlds, in_lanes=in_lanes, cores=cores)
    ends, expected_ends = np.zeros((2, count + 8, 3), np.float32)
    states = [world.state for world in worlds]
    for limit in (2.0, 40.0):
        batch.step(packed(DRIFT), ends, limit)
        states = [
            walk(number, world.constants, state, world.arrays, DRIFT, expected_ends, limit)
            for number, (world, state) in enumerate(zip(worlds, states, strict=True))
        ]
    assert [batch.state_of(number) for number in range(count)] == states
    assert np.array_equal(ends, expected_ends)  # so the lanes without a world have written nothing
    for number, world in enumerate(worlds):
        assert all(map(np.array_equal, batch.arrays_of(number), world.arrays))
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert count < 100 or {state.is_lost for state in states} == {False, True}


def test_a_row_outside_a_table_raises_and_is_not_written():
    ends = np.zeros((20, 3), np.float32)
    with pytest.raises(RuntimeError, match="walk raised"):
        Batch(WALK, walkers(13)).step(packed(DRIFT), ends[:10], 2.0)
    assert not ends[10:].any()


def test_worlds_of_another_shape_or_type_are_refused():
    first, second = walkers(2)
    with pytest.raises(ValueError, match="world 1 has another shape"):
        Batch(WALK, [first, second._replace(arrays=(np.zeros((4, 3)), second.arrays[1]))])
    with pytest.raises(TypeError, match="float64 or int64"):
        Batch(WALK, [first._replace(arrays=(np.zeros((8, 3), np.float32), first.arrays[1]))])
    with pytest.raises(TypeError, match="contiguous"):
        Batch(WALK, [first]).step(packed(DRIFT), np.zeros((4, 6), np.float32)[:, ::2], 2.0)


def test_the_code_comes_from_the_cache_the_second_time(caplog):
    ends = np.zeros((2, 3, 3), np.float32)
    Batch(WALK, walkers(3)).step(packed(DRIFT), ends[0], 9.0)
    with caplog.at_level(logging.INFO, "gacore"):
        caplog.clear()
        Batch(BatchKernel(walk), walkers(3)).step(packed(DRIFT), ends[1], 9.0)
    assert "compiling" not in caplog.text
    assert ends.all()
    assert np.array_equal(*ends)


def count_flags(number, constants, total, arrays, flags):
    return total + flags[number]


def test_what_cannot_be_widened_runs_one_world_at_a_time_and_says_so(caplog):
    batch = Batch(BatchKernel(count_flags), [World((), 0.5, ())] * 3)
    batch.step(np.array([True, False, True]))
    assert [batch.state_of(number) for number in range(3)] == [1.5, 0.5, 1.5]
    assert "count_flags steps one world at a time" in caplog.text


def random_block(random, depth, in_loop):
    """Lines of nested branches and loops, with every way out of them."""
    for _ in range(random.integers(2, 4)):
        a, b, c = random.permutation(["x", "y", "z"])
        test = f"{a} {random.choice(['<', '>'])} {b} * {random.uniform(-1, 1):.2f}"
        kind = random.integers(6 if depth else 3)
        yield f"{a} = {a} * {random.uniform(-0.9, 0.9):.2f} + {b} * 0.4"
        yield f"{a} -= memory[int(abs({c}) * 9.0) % 4] * 0.1"
        if kind == 1:
            yield f"memory[{random.choice(['1', f'int(abs({c}) * 7.0) % 4'])}] = min({a}, 2.0)"
        elif kind == 2:
            yield f"if {test} and {c} > 0.2:"
            yield "    " + random.choice(["return x, y, z", *["break", "continue"] * 2 * int(in_loop)])
        elif kind >= 3:
            count = random.choice(["3", "turns", f"int(abs({c}) * 9.0) % 5"])
            heads = (
                [f"for _{depth} in range({count}):"] if kind == 3 else [f"if {test} or {c} > 0.9:", "else:"]
            )
            for head in heads[: kind - 3 or 1]:
                yield head
                yield from ("    " + line for line in random_block(random, depth - 1, in_loop or kind == 3))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_programs_give_the_same_in_lanes(seed, tmp_path, monkeypatch, caplog):
    random = np.random.default_rng(seed)
    body = ["x, y, z = state", *random_block(random, 3, False), "return x, y, z"]
    path = tmp_path / f"program_{seed}.py"
    path.write_text("\n    ".join(["def program(number, constants, state, memory, turns):", *body]))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)

    worlds = [World((), tuple(random.normal(size=3).tolist()), random.normal(size=4)) for _ in range(200)]
    batch = Batch(BatchKernel(module.program), worlds)
    batch.step(2)
    for number, world in enumerate(worlds):
        assert batch.state_of(number) == module.program(number, (), world.state, world.arrays, 2)
        assert np.array_equal(batch.arrays_of(number), world.arrays)
    assert "one world at a time" not in caplog.text
