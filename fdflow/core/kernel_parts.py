"""Compiles the functions that only other kernels call.

numba optimises each such function and makes machine code of it, and then does both again inside every caller, up to the
kernel that Python calls. Only that last copy ever runs, so here the others are left out.
"""

from typing import Any, cast

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from fdflow.core.kernel_cache import Function


def compile_as_part(function: Function, **options: Any) -> Function:
    """`register_jitable`: called from Python, the function is not compiled at all."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(pipeline_class=_PartCompiler, **wrappers, **options)(function))


class _PartCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Not a public hook. A numba that no longer calls it compiles as usual, only more slowly."""
        if not hasattr(self, "_shared_module"):  # a numba that links in some other way
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()  # what callers link to
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "available_externally")):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                    function.linkage = linkage
