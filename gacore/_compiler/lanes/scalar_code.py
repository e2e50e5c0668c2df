"""Makes one flat function of a kernel and all that it calls, in the form that can be widened."""

import re
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from gacore._compiler.kernels import JIT_OPTIONS

_WRAPPER = """
define void @one_world(ptr noalias %own, ptr noalias %directory)
    "no-builtin-memset" "no-builtin-memcpy" "no-builtin-memmove" {{
start:
  %result = alloca ptr
  %exception = alloca ptr
  %status = call i32 @"{kernel}"(ptr %result, ptr %exception, ptr %own, ptr %directory)
  %has_raised = icmp ne i32 %status, 0
  br i1 %has_raised, label %raised, label %done
raised:
  call void @llvm.trap()
  unreachable
done:
  ret void
}}
declare void @llvm.trap()
"""
"""numba's functions take places for their result and their exception first, and return a status.

The trap only marks where an exception leads. The widened function returns there.
"""
_PURE_FUNCTIONS = re.compile(
    r"^(declare double @(?:a?sin|a?cos|a?tan|atan2|expm1|hypot|sqrt)\(.*?\)).*$", re.MULTILINE
)

_DEFINITION = re.compile(r"^(define .*) \{$", re.MULTILINE)
_RAISE = re.compile(r"^  store ptr @.*, ptr %excinfo\b.*$", re.MULTILINE)
_BRANCH = re.compile(r"^(  br [^!\n]*?)(, !.*)?$", re.MULTILINE)
_UNROLL_FULLY = """
!1000000 = distinct !{!1000000, !1000001, !1000002}
!1000002 = !{!"llvm.loop.unroll.runtime.disable"}
!1000001 = !{!"llvm.loop.unroll.full"}
"""


def flat_function(function: Callable[[Any, Any], None]) -> str:
    """The text of `function(own, directory)`, optimised as far as can be without vectors.

    A value that leaves a loop does so through a phi, each loop has one back edge, and there is no switch.
    """
    signature = (types.CPointer(types.int64),) * 2
    dispatcher = numba.njit(no_cpython_wrapper=True, **JIT_OPTIONS)(function)
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    return _flattened(compiled.library.get_llvm_str(), compiled.fndesc.llvm_func_name)


def _flattened(text: str, kernel: str) -> str:
    # Otherwise each result would be merged with that of a failed call, and so differ between the lanes.
    text = _RAISE.sub(r"\g<0>\n  call void @llvm.trap()", text)
    text = _DEFINITION.sub(r"\1 alwaysinline {", text) + _WRAPPER.format(kernel=kernel)
    # So marked, their calls move out of the loops in which their arguments do not change.
    text = _PURE_FUNCTIONS.sub(r"\1 speculatable nounwind willreturn memory(none)", text)
    module = llvm.parse_assembly(text)
    for number, callee in enumerate(module.functions):
        if not callee.is_declaration and callee.name != "one_world":
            callee.linkage = "internal"
            callee.name = f"callee{number}"  # numba's spell out whole types, and inlined blocks take them on

    builder = _pass_builder()
    builder.getModulePassManager().run(module, builder)
    module = _unrolled(module)
    builder = _pass_builder()
    passes = llvm.create_new_module_pass_manager()
    passes.add_register_to_memory_pass()  # and back again, which splits each phi of a tuple
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_new_gvn_pass()
    passes.add_aggressive_dce_pass()
    passes.add_lower_switch_pass()
    passes.add_loop_simplify_pass()
    passes.add_lcssa_pass()
    passes.add_instruction_namer_pass()
    passes.run(module, builder)
    return str(module.get_function("one_world"))


def _pass_builder() -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = False
    tuning.loop_interleaving = False
    tuning.slp_vectorization = False
    tuning.loop_unrolling = False  # or a loop to a count would get a remainder, whose index differs by lane
    return llvm.create_pass_builder(llvm.Target.from_default_triple().create_target_machine(), tuning)


def _unrolled(module: Any) -> Any:
    """With every loop of a fixed length written out, however long. Then the rotors' steps can overlap."""
    module = llvm.parse_assembly(_BRANCH.sub(r"\1, !llvm.loop !1000000", str(module)) + _UNROLL_FULLY)
    passes = llvm.create_new_module_pass_manager()
    passes.add_loop_unroll_pass()
    passes.add_sccp_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, _pass_builder())
    return module
