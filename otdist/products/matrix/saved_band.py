"""A band as named arrays, so that a stopped aggregation can keep it."""

import copy
import dataclasses
from typing import TypeVar

import numpy as np

from otdist.store.parts import Arrays

_Holder = TypeVar("_Holder")


def to_arrays(holder: object, prefix: str = "") -> Arrays:
    """Its attributes are arrays, numbers, empty lists, slices, or dataclasses of those."""
    arrays: Arrays = {}
    for name, value in vars(holder).items():
        if dataclasses.is_dataclass(value):
            arrays |= to_arrays(value, f"{prefix}{name}.")
        elif not isinstance(value, slice) and not (isinstance(value, list) and not value):
            arrays[prefix + name] = np.asarray(value)
    return arrays


def restored(blank: _Holder, arrays: Arrays, prefix: str = "") -> _Holder:
    """`blank` is as the holder was before it saw any cell."""
    holder = copy.copy(blank)
    for name, value in vars(blank).items():
        if dataclasses.is_dataclass(value):
            vars(holder)[name] = restored(value, arrays, f"{prefix}{name}.")
        elif (saved := arrays.get(prefix + name)) is not None:
            vars(holder)[name] = saved if saved.ndim else saved.item()
    return holder
