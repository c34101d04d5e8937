"""A `cached_property` that takes no lock.

On Python 3.11, the one in `functools` holds a lock, shared by all instances, while it computes.
A child that is forked at that moment, as PyTorch's data loaders are, waits for that lock for ever.
Python 3.12 dropped the lock, so this module can go when Python 3.11 does.
"""

import functools
from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING:  # mypy knows only the standard one to be a property
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Threads that ask at once may each compute the value. All get the first one stored."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
