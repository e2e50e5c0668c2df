"""A numba pipeline for functions that are only ever inlined into a kernel.

numba optimises each function and makes machine code of it, and then does so again in each of its callers.
That is half of the time that compiling takes. Here only the kernel is, once, with all that it calls.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler

KNOWN_INTERNALS = (0, 62) <= numba.version_info.short <= (0, 68)
"""Any other numba compiles in its own, slower way."""


class _NoMachineCode:
    """A code generator, for a library that it has been given no code of."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _UnoptimisedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> _NoMachineCode:
        return _NoMachineCode(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Just enough to keep the callers' copies of it small."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.add_sroa_pass()
        passes.add_sccp_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class InlinedCompiler(compiler.Compiler):  # type: ignore[misc]
    """The `pipeline_class` of such a function."""

    def compile_extra(self, function: Any) -> Any:
        if KNOWN_INTERNALS:
            self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
