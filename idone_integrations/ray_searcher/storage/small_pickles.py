"""A user's objects in a checkpoint: each is pickled alone, and only if it is small."""

import contextlib
import io
import pickle
from collections.abc import Mapping
from typing import Any

from ray import cloudpickle

_SMALL_BYTES = 2**20


class _SmallFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _SMALL_BYTES:
            raise OverflowError
        return super().write(data)


class Kept(dict[Any, Any]):
    """Objects and their `pickles`. One that cannot be pickled, or opened, spoils nothing else."""

    def __init__(self, pickles: Mapping[Any, bytes] | None = None) -> None:
        self.pickles = dict(pickles or {})
        for key, data in self.pickles.items():
            with contextlib.suppress(Exception):
                self[key] = pickle.loads(data)

    def keep(self, objects: Mapping[Any, Any]) -> "Kept":
        for key, value in objects.items():
            self[key], file = value, _SmallFile()
            self.pickles.pop(key, None)
            with contextlib.suppress(Exception):
                cloudpickle.dump(value, file)
                self.pickles[key] = file.getvalue()
        return self
