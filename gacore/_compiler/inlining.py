"""numba's pipelines for a kernel, and for the functions that only ever become part of one.

numba links, optimises and makes machine code of each function, and then does so again in each of its callers.
That is most of the time that compiling takes. Here only the kernel is, once, with all that it calls.
"""

import inspect
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler

KNOWN_INTERNALS = (0, 62) <= numba.version_info.short <= (0, 68)
"""Any other numba compiles in its own, slower way."""
_NEEDLESS_PASSES = frozenset({"inline_overloads", "nopython_rewrites", "ir_legalization"})
"""They inline what LLVM will, fuse expressions of arrays, and release references, which we do not count."""


class _NoMachineCode:
    """A code generator, for a library that it has been given no code of."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _UnoptimisedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds one function's code, and is linked with that of its callees only when a kernel needs it."""

    _shared_module: Any

    @property
    def codegen(self) -> _NoMachineCode:
        return _NoMachineCode(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Just enough to keep the callers' copies of it small."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_sccp_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(self._final_module, self._codegen._pass_builder())
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            self._shared_module = self._final_module.clone()
            _link_callees(self._shared_module, self)
            for function in self._shared_module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
        return self._shared_module

    def get_llvm_str(self) -> str:
        return str(self._get_module_for_linking())

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Makes machine code only of the function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        _link_callees(self._final_module, self)
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
                function.linkage = "internal"
        # The loops are over a few rotors, which is too few for vectors.
        builder = self._codegen._pass_builder(opt=2, loop_vectorize=False)
        builder.getModulePassManager().run(self._final_module, builder)


def _link_callees(module: Any, library: Any) -> None:
    """Add the code of all that a library calls, directly or not."""
    ours: dict[Any, None] = {}
    numbas: dict[Any, None] = {}
    pending = list(library._linking_libraries)
    while pending:
        callee = pending.pop()
        library._reload_init.update(callee._reload_init)
        if not isinstance(callee, _UnoptimisedLibrary):
            numbas[callee] = None
        elif callee not in ours:
            ours[callee] = None
            pending += callee._linking_libraries
    for callee in ours:
        module.link_in(callee._final_module, preserve=True)
    for callee in numbas:  # last, since only those of their functions that are called by then are kept
        module.link_in(callee._get_module_for_linking(), preserve=True)


class _ShortCompiler(compiler.Compiler):  # type: ignore[misc]
    """numba's own pipeline, without the needless passes."""

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        has_closures = any(map(inspect.iscode, self.state.func_id.code.co_consts))
        needless = _NEEDLESS_PASSES if has_closures else _NEEDLESS_PASSES | {"inline_closure_likes"}
        for pipeline in pipelines if KNOWN_INTERNALS else ():
            pipeline.passes = [one for one in pipeline.passes if one[0].name() not in needless]
        return pipelines


class InlinedCompiler(_ShortCompiler):
    """The `pipeline_class` of a function that a kernel calls."""

    def compile_extra(self, function: Any) -> Any:
        if KNOWN_INTERNALS:
            self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class KernelCompiler(_ShortCompiler):
    """That of a kernel."""

    def compile_extra(self, function: Any) -> Any:
        if KNOWN_INTERNALS:
            self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)
