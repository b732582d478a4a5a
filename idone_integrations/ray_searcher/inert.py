"""Reading the plain data in a pickle without importing or running anything that it names."""

import io
import pickle
from typing import Any


class _Stub(type):
    """Stands for every class, function and object. Each is a class, which can be instantiated."""

    state: Any

    def __setstate__(cls, state: Any) -> None:
        cls.state = state

    def _ignore(cls, *_: Any) -> None:
        """Pickles fill containers through the four methods below."""

    __setitem__ = append = extend = add = _ignore


def _stub(*_: Any, **__: Any) -> _Stub:
    return _Stub("Stub", (), {"state": None, "__new__": _stub})


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> _Stub:
        return _stub()


def loads(data: bytes) -> Any:
    """Numbers, strings and built-in containers as they were. None if the pickle is damaged."""
    try:
        return _Unpickler(io.BytesIO(data)).load()
    except Exception:  # The documentation of `pickle` rules out no kind of error.
        return None


def attributes(value: Any) -> dict[str, Any]:
    """What was pickled of an object or a dict that `loads` has given. Empty for anything else."""
    state = value.state if isinstance(value, _Stub) else value
    return state if isinstance(state, dict) else {}
