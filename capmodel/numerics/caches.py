"""Sending an object to another process without what it has worked out since it was made."""

from functools import cached_property


class PickledWithoutCaches:
    """Its cached properties are left out of a pickle: tables are large, and some hold functions that do not pickle."""

    def __getstate__(self) -> dict[str, object]:
        state = vars(self).copy()  # another thread may be filling a cache
        cached = {name for name in state if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in state.items() if name not in cached}
