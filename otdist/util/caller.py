"""Where otdist meets the program that calls it: that program's NumPy settings, and its warnings."""

import functools
import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_NOT_THE_CALLER = ("otdist.", "contextlib", "torch.")

# The Python interface sets this, so that a warning names keywords in place of flags.
reword_warnings: ContextVar[Callable[[str], str]] = ContextVar("reword_warnings", default=str)


def with_numpy_defaults(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run a public function as if the caller had never used `numpy.seterr` or `numpy.errstate`.

    Kernels and small masses underflow by design, which a caller may have told NumPy to raise on.
    Threads and worker processes start with NumPy's defaults by themselves.
    """

    # NumPy's own decorator would stand between a warning and the caller's line.
    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with np.errstate(all="warn", under="ignore"):
            return function(*arguments, **keywords)

    return call


def warn_caller(warning: Warning) -> None:
    """Warn at the line that called otdist."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_CALLER):
        frame, level = frame.f_back, level + 1
    warnings.warn(type(warning)(reword_warnings.get()(str(warning))), stacklevel=level)
