"""Calls from one compiled function to another by its address.

Numba copies a callee into each of its callers, and optimises it there again. For a kernel's pass
that would take seconds in every solver, and would compile the passes of costs that are not in use.
"""

from typing import Any

import numba
from numba import types
from numba.core import cgutils

from otdist.solvers.jit.decorators import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    intrinsic,
)


def address_of(function: Any, *example: object) -> int:
    """Compile or load a jitted function that returns nothing, for arguments like these."""
    argument_types = tuple(map(numba.typeof, example))
    function.compile(argument_types)
    compiled = function.overloads[argument_types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(typing: TypingContext, address: types.Integer, arguments: types.Tuple) -> Definition:
    """Call `address_of` a function. The tuple `arguments` must have its example's types."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        convention, argument_types = context.call_conv, arguments.types
        kind = convention.get_function_type(types.none, argument_types)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, argument_types, cgutils.unpack_tuple(builder, values[1])
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), emit
