"""Jitted functions with one implementation for each class of their first argument.

The choice is made while compiling, so only the implementations in use are ever compiled.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import cast

from numba.extending import overload

from otdist.solvers.jit.code_cache import note_source
from otdist.solvers.jit.decorators import Compiled, Function

_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True}


def implements(declaration: Compiled, *classes: type) -> Callable[[Function], Function]:
    """Compile the function as the body of `declaration`, for these classes of named tuples."""

    def register(function: Function) -> Function:
        # The cache finds an implementation's source through its declaration or its class.
        assert all(function.__module__ in (declaration.__module__, c.__module__) for c in classes)
        note_source(cast(FunctionType, function))

        @functools.wraps(function)
        def choose(first: object, *others: object) -> Function | None:
            return function if getattr(first, "instance_class", None) in classes else None

        cast(Compiled, overload)(declaration, jit_options=_OPTIONS, strict=False)(choose)
        return function

    return register
