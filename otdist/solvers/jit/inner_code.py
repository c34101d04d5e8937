"""Compiles a function that only jitted code calls, and leaves out the work that it does not need.

Numba optimises every function and makes machine code of it. Then it links the function into each
caller, and does both again. The machine code that otdist runs is only that of the function which
Python calls, so all others are passed on as LLVM instructions, just as they were written.
"""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _InstructionsOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _InstructionsOnly(JITCodeLibrary):
    def _optimize_functions(self, ll_module: llvm.ModuleRef) -> None:
        ll_module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        """The function is optimised as a part of its outermost caller."""

    def _finalize_final_module(self) -> None:
        """Make machine code of nothing but the variables, into which Numba goes on to write."""
        instructions = self._final_module
        self._final_module = _only_environments(instructions)
        super()._finalize_final_module()
        self._final_module = instructions


def _only_environments(module: llvm.ModuleRef) -> llvm.ModuleRef:
    """A module with just the variables that point to each function's Python objects."""
    variables = ir.Module(module.name)
    variables.triple, variables.data_layout = module.triple, module.data_layout
    for each in module.global_variables:
        if each.linkage == llvm.Linkage.common:
            pointer = ir.GlobalVariable(variables, ir.IntType(8).as_pointer(), each.name)
            pointer.linkage, pointer.initializer = "common", pointer.value_type(None)
    return llvm.parse_assembly(str(variables))
