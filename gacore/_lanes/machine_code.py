"""Compiles a widened function for this processor, keeps it on disk, and loads it."""

import contextlib
import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.registry import cpu_target

from gacore._lanes.parsing import parse_blocks
from gacore._lanes.scalar_code import flat_function
from gacore._lanes.widening import LANES, widened

_ALL_GROUPS = f"""
define i32 @all_groups(ptr %memory, i64 %size, i64 %first, i64 %end, ptr %layout) {{
start:
  br label %next
next:
  %group = phi i64 [%first, %start], [%following, %next]
  %so_far = phi i32 [0, %start], [%statuses, %next]
  %offset = mul i64 %group, %size
  %own = getelementptr <{LANES} x i64>, ptr %memory, i64 %offset
  %status = call i32 @one_group(ptr %own, ptr %layout) noinline
  %statuses = or i32 %so_far, %status
  %following = add i64 %group, 1
  %goes_on = icmp slt i64 %following, %end
  br i1 %goes_on, label %next, label %done
done:
  ret i32 %statuses
}}
"""
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *[ctypes.c_int64] * 3, ctypes.c_void_p)


def processor() -> tuple[str, ...]:
    """The target triple, the processor and its features, as numba compiles for them."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


class LaneCode:
    """The machine code that runs `function(own, layout)` for groups of worlds, without Python's lock.

    Raises `UnsupportedCodeError` if the function cannot be widened.
    """

    def __init__(
        self, function: Callable[[Any, Any], None], file: Path, announce: Callable[[], object]
    ) -> None:
        try:
            code = file.read_bytes()
        except OSError:
            announce()
            code = _compiled(widened(parse_blocks(flat_function(function)), "one_group") + _ALL_GROUPS)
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
        """Takes the memory's address, a world's size in numbers, a range of groups and the layout's address.

        The status is not zero if the function raised an exception in some world.
        """


def _target_machine() -> Any:
    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=2, reloc="pic", codemodel="jitdefault", jit=True)


def _compiled(text: str) -> bytes:
    machine = _target_machine()
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2)))
    return bytes(machine.emit_object(module))
