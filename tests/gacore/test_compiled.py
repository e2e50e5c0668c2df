import os
import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pytest

import gacore as ga
from gacore import E1, E12, Jet, State, Vector, per_rotor
from gacore._compiler import inlining
from gacore.jit import Items, Kernel, Slots, jitable, packed, read_row, replaced, row_of, write_row
from hil import load_vehicle

KERNEL = """
from gacore.jit import Kernel
from plane.constants import GAIN

def scale(x):
    return x * GAIN

print(Kernel(scale).bind(1.0)(1.0))
"""


@pytest.mark.slow
def test_a_change_in_another_file_is_never_served_from_the_cache(tmp_path):
    package = tmp_path / "plane"
    package.mkdir()
    (package / "law.py").write_text(KERNEL)

    def run(gain):
        (package / "constants.py").write_text(f"GAIN = {gain}\n")
        script = "import logging; logging.basicConfig(level='INFO'); import plane.law"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        return float(done.stdout), "compiling" in done.stderr

    assert [run(2.0), run(2.0), run(3.0)] == [(2.0, True), (2.0, False), (3.0, True)]


EDITED_AFTER_THE_IMPORT = """
import pathlib, plane.constants
pathlib.Path(plane.constants.__file__).write_text("GAIN = 30.0\\n")
import plane.law
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [EDITED_AFTER_THE_IMPORT, "import plane.constants; plane.constants.GAIN = 2.0; import plane.law"],
    ids=["edited", "overridden"],
)
def test_code_that_differs_from_its_file_is_never_cached_as_that_files(tmp_path, first):
    (tmp_path / "plane").mkdir()
    (tmp_path / "plane" / "law.py").write_text(KERNEL)
    (tmp_path / "plane" / "constants.py").write_text(f"GAIN = {2.0 if 'write_text' in first else 30.0}\n")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    results = [
        float(subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment))
        for script in (first, "import plane.law")
    ]
    assert results == [2.0, 30.0]


def test_gacore_imports_nothing_of_the_bridge():
    script = "import sys, gacore; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "gacore" in loaded
    assert not {"hil", "pymavlink", "mavsdk", "aiomqtt", "paho", "plotly", "matplotlib"} & set(loaded)


def second_and_first(first, second):
    return second, first


def test_nested_tuples_cross_into_machine_code_and_back_unchanged_and_without_a_leak():
    constant = (State(Vector(1.5, -2.0, 3e300), rate=E12), -7, True, Jet(0.1, float("inf"), 5e-324))
    changing = (Jet(E1, E1 * 2.0, E1 * 3.0), (1.0, False))
    swap = Kernel(second_and_first).bind(packed(constant), changing)
    assert repr(swap(packed(constant), changing)) == repr((changing, constant))

    ready, references = packed(constant), sys.getrefcount(Vector)
    tracemalloc.start()
    for _ in range(2000):
        swap(ready, changing)
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 20_000
    assert sys.getrefcount(Vector) == references


@pytest.mark.parametrize(
    "wrong", [(E1, 2.0), ((1.0, 2.0), (1.0, False)), (None, ()), ((1.0, "x", 3.0), (1.0, False))]
)
def test_a_kernel_refuses_arguments_of_another_shape(wrong):
    with pytest.raises(TypeError):
        Kernel(second_and_first).bind(E1, (1.0, False))(*wrong)


def first_number(constant):
    return constant[0]


@pytest.mark.parametrize(
    "wrong",
    [packed((1.0, 2.0)), packed(E12), b"", bytes(32), E1],
    ids=["short", "other", "empty", "raw", "tuple"],
)
def test_a_kernel_refuses_a_packed_value_of_another_type(wrong):
    first = Kernel(first_number).bind(packed(E1))
    assert first(packed(E1)) == 1.0
    with pytest.raises(TypeError, match="another shape"):
        first(wrong)


def store_and_load(table, index, value):
    write_row(table, index, value)
    return read_row(table, index, value), replaced(value, index, 9.0)


@pytest.fixture(params=["compiled", "plain"])
def through_a_row(request):
    kernel = Kernel(store_and_load).bind(np.zeros((2, 3)), 0, E1)
    return kernel if request.param == "compiled" else store_and_load


@pytest.mark.parametrize(
    ("shape", "index", "error"),
    [((2, 2), 0, ValueError), ((2, 4), 0, ValueError), ((2, 3), 2, IndexError), ((2, 3), -1, IndexError)],
)
def test_nothing_is_written_outside_a_table(through_a_row, shape, index, error):
    memory = np.zeros(16)
    with pytest.raises(error):
        through_a_row(memory[4 : 4 + np.prod(shape)].reshape(shape), index, E1)
    assert not memory.any()


def test_a_row_comes_back_and_no_number_is_replaced_outside_a_tuple(through_a_row):
    assert through_a_row(np.zeros((4, 3)), 1, E1) == (E1, Vector(1.0, 9.0, 0.0))
    with pytest.raises(IndexError):
        through_a_row(np.zeros((4, 3)), 3, E1)


@pytest.mark.parametrize(
    "table",
    [
        np.zeros(6),
        np.zeros((2, 3, 1)),
        np.zeros((2, 3), np.float32),
        np.zeros((2, 3))[::-1],
        np.zeros((3, 2)).T,
        [],
    ],
)
def test_a_kernel_refuses_an_array_of_another_layout(table):
    with pytest.raises(TypeError):
        Kernel(store_and_load).bind(np.zeros((2, 3)), 0, E1)(table, 0, E1)


def test_an_unknown_numba_compiles_in_its_own_way(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(inlining, "KNOWN_INTERNALS", False)
    monkeypatch.delattr(inlining, "_UnoptimisedLibrary")
    halved = jitable(lambda vector: vector * 0.5)

    def quartered(vector):
        return halved(halved(vector))

    assert Kernel(quartered).bind(E1)(E1) == E1 * 0.25


def linear(a, b, k):
    return a + b, a - b, a * k, k * b, a / k, -a


@pytest.mark.parametrize("make", [lambda parts: Vector(*parts[:3]), per_rotor])
def test_compiled_linear_operators_are_numpys(make):
    a, b = (make(parts.tolist()) for parts in np.random.default_rng(1).normal(size=(2, 7)))
    results = Kernel(linear).bind(a, b, 3)(a, b, 3)
    assert {type(result) for result in results} == {type(a)}
    assert np.array(results) == pytest.approx(np.array(linear(np.array(a), np.array(b), 3)))


def doubled(values, room):
    for index in range(len(values)):
        room[index] = values[index] * 2.0
    return room


@pytest.mark.parametrize("count", [0, 1, 3, 8])
def test_one_kernel_takes_any_count_of_entries_and_leaves_its_arguments_alone(count):
    vectors = [ga.Vector(*np.random.default_rng(index).normal(size=3).tolist()) for index in range(count)]
    kernel = Kernel(doubled).bind(Items([ga.E1]), Slots([ga.E1]))
    room = Slots.of([ga.ZERO_VECTOR] * count, ga.E1)
    assert list(kernel(Items.of(vectors, ga.E1), room)) == [vector * 2.0 for vector in vectors]
    assert not np.any(room)


def test_more_entries_than_there_is_room_for_are_refused():
    with pytest.raises((ValueError, TypeError), match="at most 8"):
        Kernel(doubled).bind(Items([1.0] * 9), Slots([0.0] * 9))


def released_mathematics(airframe, wrench, tilt):
    allocation = ga.allocate(airframe.rotors, wrench, tilt)
    return ga.rotor_wrench(airframe.rotors, allocation.thrusts, tilt), ga.net_tilt(airframe.rotors, tilt)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tiltquad", "two-tilts"])
def test_the_released_forms_compile_in_a_programs_own_kernel(name):
    arguments = load_vehicle(name).airframe(), ga.Wrench(12.0, ga.Bivector(0.1, -0.05, 0.0)), 0.3
    assert row_of(Kernel(released_mathematics).bind(*arguments)(*arguments)) == pytest.approx(
        row_of(released_mathematics(*arguments))
    )


def test_the_lanes_are_imported_only_when_they_are_used():
    script = "import sys, hil.campaign.flights, hil.gym; assert not [n for n in sys.modules if 'lanes' in n]"
    subprocess.run([sys.executable, "-c", script], check=True)
