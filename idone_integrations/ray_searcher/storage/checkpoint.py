"""The checkpoint file: a header, a checksum and a pickle, written atomically."""

import hashlib
import os
import uuid
from pathlib import Path

_HEADER, _FORMAT = b"idone-integrations checkpoint, format ", b"1"


def write(path: Path, payload: bytes) -> None:
    checksum = hashlib.sha256(payload).hexdigest().encode()
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(b"\n".join([_HEADER + _FORMAT, checksum, payload]))
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: Path, owner: str) -> bytes:
    header, _, rest = path.read_bytes().partition(b"\n")
    checksum, _, payload = rest.partition(b"\n")
    version = header.removeprefix(_HEADER)
    if not header.startswith(_HEADER) or not version.isdigit():
        raise ValueError(f"{path} is damaged, or is not a checkpoint of {owner}.")
    if version != _FORMAT:
        raise ValueError(
            f"{path} has format {int(version)}, and this release reads format {int(_FORMAT)}. "
            "It comes from a newer release: upgrade idone-integrations."
        )
    if hashlib.sha256(payload).hexdigest().encode() != checksum:
        raise ValueError(f"{path} is damaged: its checksum is wrong. Restore an earlier copy.")
    return payload
