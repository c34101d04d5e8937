"""How compiled code hears Ctrl-C, SIGTERM and the end of its run.

Python handles a signal only while it runs Python code. So long loops call `checkpoint` now and
then, and whatever that raises unwinds them.
"""

import numpy as np
from numba import types

from otdist.solvers.jit.decorators import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    intrinsic,
    jit_inline,
)
from otdist.util import interruption

# A step takes a few nanoseconds. Polls are rare because each may wait 5 ms for the GIL.
STEPS_A_POLL = 2**23

_MODULE = interruption.__name__


@intrinsic
def poll(typing: TypingContext) -> Definition:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        module = python.import_module(context.insert_const_string(builder.module, _MODULE))
        result = python.call_method(module, "checkpoint")  # null after an error, in either call
        python.decref(module)
        python.decref(result)
        python.gil_release(lock)
        with builder.if_then(builder.icmp_unsigned("==", result, result.type(None)), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), emit


def new_effort() -> np.ndarray:
    """Make a counter for the steps of work since the last poll."""
    return np.zeros(1, np.int64)


@jit_inline
def poll_interrupt(effort: np.ndarray, steps: int) -> None:
    effort[0] += steps
    if effort[0] > STEPS_A_POLL:
        effort[0] = 0
        poll()
