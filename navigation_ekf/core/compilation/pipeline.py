"""Optimising the kernels once, all together.

Numba turns each function into machine code along with all that it calls, so a kernel deep in the
loop would be optimised again for every caller above it. Python never calls a compiled kernel, so
here they stay unoptimised LLVM modules until an entry point gathers them.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        # Numba stores a pointer in each of the function's common variables, so they must exist.
        common = [
            v for v in self._final_module.global_variables if v.linkage == llvm.Linkage.common
        ]
        self._codegen._add_module(llvm.parse_assembly("\n".join(map(str, common))))
        self._finalized = True


class _EntryLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        # A function is linked only if it is already called, so its callers come first.
        callees_first: dict[Any, None] = {}

        def gather(libraries: list[Any]) -> None:
            for library in libraries:
                if library not in callees_first:
                    if isinstance(library, _KernelLibrary):
                        gather(library._linking_libraries)
                    callees_first[library] = None

        gather(self._linking_libraries)
        self._linking_libraries: list[Any] = list(reversed(callees_first))
        super().finalize()


class KernelCompiler(Compiler):
    library_class: type[JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class EntryCompiler(KernelCompiler):
    library_class = _EntryLibrary
