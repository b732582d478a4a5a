"""The checkpoint file: a header, a checksum and a pickle, written atomically."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from ..core import serialization

_HEADER, _FORMAT = b"idone-integrations checkpoint, format ", b"1"


class DamagedError(ValueError):
    """The file is not a whole checkpoint."""


def write(path: Path, payload: bytes) -> None:
    checksum = hashlib.sha256(payload).hexdigest().encode()
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(b"\n".join([_HEADER + _FORMAT, checksum, payload]))
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:  # The user knows nothing of the temporary file.
        if error.filename is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def payload_of(content: bytes) -> bytes:
    """The pickle in a file's content. Empty if that is another searcher's checkpoint."""
    return content.split(b"\n", 2)[-1] if content.startswith(_HEADER) else b""


def read(path: Path, owner: str) -> Any:
    header, _, rest = path.read_bytes().partition(b"\n")
    checksum, _, payload = rest.partition(b"\n")
    version = header.removeprefix(_HEADER)
    if not header.startswith(_HEADER) or not version.isdigit():
        raise DamagedError(f"{path} is damaged, or is not a checkpoint of {owner}.")
    if version != _FORMAT:
        raise ValueError(
            f"{path} has format {int(version)}, and this release reads format {int(_FORMAT)}. "
            "It comes from a newer release: upgrade idone-integrations."
        )
    if hashlib.sha256(payload).hexdigest().encode() != checksum:
        raise DamagedError(f"{path} is damaged: its checksum is wrong. Restore an earlier copy.")
    return serialization.load(payload, str(path))


_Init = TypeVar("_Init", bound=Callable[..., None])


def notes_given(init: _Init) -> _Init:
    """Puts the names of the given keywords in `_given`, for they win over a checkpoint's."""

    @wraps(init)
    def noting(self: Any, *positional: Any, **keywords: Any) -> None:
        init(self, *positional, **keywords)
        self._given = frozenset(name for name, value in keywords.items() if value is not None)

    return cast(_Init, noting)
