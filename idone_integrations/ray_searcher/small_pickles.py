"""A user's objects in a checkpoint: each is pickled alone, and only if it is small."""

import contextlib
import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any

_SMALL_BYTES = 2**20


class _SmallFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _SMALL_BYTES:
            raise OverflowError
        return super().write(data)


def pickle_small(value: object, dump: Callable[[object, io.BytesIO], None]) -> bytes | None:
    """A user's object, unless it is a data set or cannot be pickled."""
    file = _SmallFile()
    try:
        dump(value, file)
    except Exception:
        return None
    return file.getvalue()


def open_small(pickles: Mapping[Any, bytes | None]) -> dict[Any, Any]:
    """Those that open here. One that needs a cluster or a missing module spoils nothing else."""
    opened = {}
    for key, data in pickles.items():
        with contextlib.suppress(Exception):
            opened[key] = pickle.loads(data or b"")
    return opened
