"""Jitted functions with one implementation for each class of their first argument.

The choice is made while compiling, so only the implementations in use are ever compiled.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba.extending import overload

from otdist.solvers.jit import Function

_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "forceinline": True}


def implements(declaration: Callable[..., Any], *classes: type) -> Callable[[Function], Function]:
    """Compile the function as the body of `declaration`, for these classes of named tuples."""

    def register(function: Function) -> Function:
        @functools.wraps(function)
        def choose(first: Any, *others: Any) -> Any:
            return function if getattr(first, "instance_class", None) in classes else None

        overload(declaration, jit_options=_OPTIONS, strict=False)(choose)
        return function

    return register
