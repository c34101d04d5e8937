"""A choice between two numbers without a branch."""

from typing import Any

from otdist.solvers.jit.decorators import intrinsic


@intrinsic
def branchless_select(typing: Any, condition: Any, first: Any, second: Any) -> Any:
    """`first if condition else second`, for a condition that the processor cannot predict.

    Left alone, LLVM turns such a choice into a branch, and each wrong guess costs about as much
    as all other work on a node.
    """
    kind = typing.unify_types(first, second)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choice = builder.select(*values)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return kind(condition, kind, kind), emit
