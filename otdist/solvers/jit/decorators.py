"""How otdist compiles: the decorators for jitted code, and the types that intrinsics work with."""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core import cpu, typing

from otdist.solvers.jit.code_cache import CodeCache, note_source
from otdist.solvers.jit.inner_code import InnerCompiler

# Called with values that only the compiler knows the types of.
Compiled: TypeAlias = Callable[..., Any]
Function = TypeVar("Function", bound=Compiled)
# A structured scalar, whose fields jitted code reads and writes as attributes.
Record: TypeAlias = np.record

# An intrinsic takes a typing context and Numba's types. It returns a `Definition`: its signature,
# and the function that writes its LLVM instructions.
TypingContext: TypeAlias = typing.Context
Context: TypeAlias = cpu.CPUContext
Builder: TypeAlias = ir.IRBuilder
Signature: TypeAlias = typing.Signature
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
Emitter: TypeAlias = Callable[[Context, Builder, Signature, Values], Value | None]
Definition: TypeAlias = tuple[Signature, Emitter]

# Not `fastmath=True`, under which NaN and infinity pass every check for them.
FASTMATH = {"reassoc", "contract", "arcp", "nsz"}

# Python allocates all work arrays. Without Numba's runtime (`_nrt`), jitted code cannot allocate,
# and passing an array to a small function costs no atomic reference counting.
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER = {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}

# Casts for jitted code, in which every integer type passes for an `int`.
int64: Compiled = np.int64
uint64: Compiled = np.uint64


def jit_inner(function: Function) -> Function:
    """Compile a function that only jitted code calls. Arithmetic is strict IEEE."""
    return _compile(function, **_INNER, fastmath=False)


def jit_inline(function: Function) -> Function:
    """Like `jit_inner`, but always merged into its caller: for the small steps of a hot loop."""
    return _compile(function, **_INNER, fastmath=False, forceinline=True)


def jit_fast(function: Function) -> Function:
    """Like `jit_inner`, but sums may be reordered and fused, so that they vectorise."""
    return _compile(function, **_INNER, fastmath=FASTMATH)


def jit_entry(function: Function) -> Function:
    """Compile a function that Python calls: it releases the GIL and is cached on disk.

    It returns scalars only, and writes all else into its arguments.
    """
    dispatcher = _compile(function, nogil=True, fastmath=False)
    vars(dispatcher)["_cache"] = CodeCache(cast(FunctionType, function))
    return dispatcher


def intrinsic(function: Callable[..., Definition]) -> Compiled:
    """Make a function for jitted code from one that writes its LLVM instructions."""
    return numba.extending.intrinsic(function)


def constants(*values: int) -> tuple[Any, ...]:
    """Turn numbers into NumPy scalars. Numba compiles a callee anew for each Python literal."""
    return tuple(np.array(values))


def _compile(function: Function, **options: object) -> Function:
    note_source(cast(FunctionType, function))
    return cast(Compiled, numba.njit)(**_COMMON, **options)(function)
