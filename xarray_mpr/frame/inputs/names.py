"""Arguments that take one name or several."""

from collections.abc import Hashable, Sequence

Names = Hashable | Sequence[Hashable] | None


def as_names(value: Names) -> tuple[Hashable, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, tuple | list) else (value,)
