"""A cached property that threads can compute side by side.

Before Python 3.12, that of functools holds one lock for all instances of a class, so tiles would be solved in turn.
"""

# ruff: noqa: TID251
import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: Any = None) -> Any:
            return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))
