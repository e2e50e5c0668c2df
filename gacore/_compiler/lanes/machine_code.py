"""Compiles a widened function for this processor, keeps it on disk, and loads it."""

import contextlib
import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.registry import cpu_target

from gacore._compiler.lanes.parsing import UnsupportedCodeError, parse_blocks
from gacore._compiler.lanes.scalar_code import flat_function
from gacore._compiler.lanes.widening import LANES, widened

_MOST_PREFETCHED = 1024
"""Numbers at the start of each world's memory, where its constants and its state are."""
_ALL_GROUPS = f"""
define i32 @all_groups(ptr %memory, i64 %size, i64 %groups, ptr %next_group, ptr %directory) {{
start:
  %prefetched = call i64 @llvm.smin.i64(i64 %size, i64 {_MOST_PREFETCHED})
  %first = atomicrmw add ptr %next_group, i64 1 monotonic
  br label %next
next:
  %group = phi i64 [%first, %start], [%following, %run]
  %is_left = icmp slt i64 %group, %groups
  br i1 %is_left, label %take, label %done
take:
  %following = atomicrmw add ptr %next_group, i64 1 monotonic
  %its_start = mul i64 %following, %size
  %is_another = icmp slt i64 %following, %groups
  br i1 %is_another, label %prefetch, label %run
prefetch:
  %word = phi i64 [0, %take], [%next_word, %prefetch]
  %place = add i64 %its_start, %word
  %address = getelementptr <{LANES} x i64>, ptr %memory, i64 %place
  call void @llvm.prefetch.p0(ptr %address, i32 0, i32 2, i32 1)
  %next_word = add i64 %word, 1
  %goes_on = icmp slt i64 %next_word, %prefetched
  br i1 %goes_on, label %prefetch, label %run
run:
  %own_start = mul i64 %group, %size
  %own = getelementptr <{LANES} x i64>, ptr %memory, i64 %own_start
  %status = call i32 @one_group(ptr %own, ptr %directory) noinline
  %has_raised = icmp ne i32 %status, 0
  br i1 %has_raised, label %done, label %next
done:
  %result = phi i32 [0, %next], [%status, %run]
  ret i32 %result
}}
"""
"""Each thread takes groups until none is left. It asks for its next one's memory before it steps one."""
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 2)


def processor() -> tuple[str, ...]:
    """The target triple, the processor and its features, as numba compiles for them."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


class LaneCode:
    """The machine code that runs `function(own, directory)` for groups of worlds, without Python's lock.

    Raises `UnsupportedCodeError` if the function cannot be widened.
    """

    def __init__(
        self, function: Callable[[Any, Any], None], folder: Path | None, on_a_miss: Callable[[], object]
    ) -> None:
        file = folder / "lanes.o" if folder else None
        if file and file.exists():
            code = file.read_bytes()
        else:
            on_a_miss()
            code = _object_code(function)
            if file:
                with contextlib.suppress(OSError):
                    unfinished = file.with_suffix(".part")
                    unfinished.write_bytes(code)
                    unfinished.replace(file)
        cpu_target.target_context.refresh()  # numba then offers its own helpers to the linker
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.run: Callable[[int, int, int, int, int], int] = _SIGNATURE(
            self._engine.get_function_address("all_groups")
        )
        """Takes the arguments of `all_groups`. A world's size is in numbers, and `next_group` is an int64.

        The status is not zero if the function raised an exception in some world.
        """


def _target_machine() -> Any:
    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=2, reloc="pic", codemodel="jitdefault", jit=True)


def _object_code(function: Callable[[Any, Any], None]) -> bytes:
    try:
        return _compiled(widened(parse_blocks(flat_function(function)), "one_group") + _ALL_GROUPS)
    except RuntimeError as error:  # LLVM's, such as for a spelling that its version does not have
        raise UnsupportedCodeError(" ".join(str(error).split())[:200]) from None


def _compiled(text: str) -> bytes:
    machine = _target_machine()
    module = llvm.parse_assembly(text)
    module.verify()
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2)))
    return bytes(machine.emit_object(module))
