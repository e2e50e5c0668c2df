"""The cache gives each function its own machine code, and never damaged code."""

import logging
import os
import struct
import subprocess
import sys

import numba
import pytest

from gacore.jit import Batch, BatchKernel, Kernel, World, jitable

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def alone(step):
    return Kernel(step).bind(0, (), 3.0, ())(0, (), 3.0, ())


def in_a_batch(step, in_lanes=False):
    batch = Batch(BatchKernel(step), [World((), 3.0, ())] * 2, in_lanes=in_lanes)
    batch.step()
    return batch.state_of(1)


def in_lanes(step):
    return in_a_batch(step, in_lanes=True)


EACH_WAY = pytest.mark.parametrize("run", [alone, in_a_batch, in_lanes])


def stepping_by(law):
    def step(number, constants, state, arrays):
        return law(state)

    return step


def scaling(gain):
    return jitable(lambda state: state * gain)


@EACH_WAY
def test_closures_of_one_name_each_get_their_own_code_and_find_it_again(run, caplog):
    assert [run(stepping_by(scaling(gain))) for gain in (2.0, 5.0)] == [6.0, 15.0]
    with caplog.at_level(logging.INFO, "gacore"):
        caplog.clear()
        assert [run(stepping_by(scaling(gain))) for gain in (5.0, 2.0)] == [15.0, 6.0]
    assert not caplog.text


def test_a_global_that_changed_after_compiling_is_never_cached_with_its_old_value():
    names = {"GAIN": 2.0}
    exec("def step(number, constants, state, arrays): return state * GAIN", names)
    assert alone(names["step"]) == 6.0
    names["GAIN"] = 5.0
    with pytest.raises(RuntimeError, match="GAIN has changed since step was compiled"):
        alone(names["step"])


CALLED_CLOSURES = """
import math, sys
from gacore.jit import Kernel, outlined
from elsewhere import OFFSET

def kernel_for(gain):
    @outlined
    def scaled(x):
        while x > 100.0:  # too long for LLVM to inline
            x = {}
        return gain * x

    return Kernel(lambda x: scaled(scaled(x)) + OFFSET).bind(1.0)

print(*(kernel_for(float(gain))(1.0) for gain in sys.argv[1:]))
""".format(" + ".join(f"math.sin(x + {n}.0)" for n in range(30)))


@pytest.mark.slow
def test_code_from_several_processes_and_another_package_is_told_apart(tmp_path, cache):
    def run(offset, *gains):
        (tmp_path / "elsewhere.py").write_text(f"OFFSET = {offset}")
        command = [sys.executable, "-B", "-c", CALLED_CLOSURES, *gains]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(0.0, "2"), run(0.0, "3")] == [["4.0"], ["9.0"]]
    assert run(0.0, "2", "3") == ["4.0", "9.0"]
    assert run(0.5, "2") == ["4.5"]


@pytest.mark.parametrize("run", [alone, in_lanes])
def test_a_damaged_file_is_compiled_again_with_one_line_said(run, cache, caplog):
    def another_gain(code):
        return code.replace(struct.pack("d", 2.3), struct.pack("d", 2.4))

    run(stepping_by(scaling(2.3)))
    for damage in (another_gain, lambda code: code[: len(code) // 2], lambda code: b"", bytes):
        for file in cache.rglob("*"):
            if file.is_file() and file.stat().st_size > 200:
                file.write_bytes(damage(file.read_bytes()))
        caplog.clear()
        assert run(stepping_by(scaling(2.3))) == 3.0 * 2.3
        assert caplog.text.count("is compiled again") == (damage is not bytes)


@EACH_WAY
def test_without_a_writable_cache_it_compiles_each_time(run, cache):
    cache.write_text("a file in the folder's place")
    assert run(stepping_by(scaling(2.0))) == 6.0
