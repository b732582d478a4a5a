"""What pickles and checkpoints hold: versioned plain data, and a cache that may be dropped.

The plain part alone restores a search, in this release and in every later one. The cache holds the
fitted models, so that the same code goes on exactly alike. Other code never unpickles it.
"""

import hashlib
import io
import itertools
import pickle
import pickletools
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..space.axes import Axis, Choice, Float, Int, choice_index
from ..space.encoding import Params

FORMAT = 4
_HEAD_ARGUMENTS = 4  # of a pickled state: the protocol, a frame's size, "format" and its value
Plain = dict[str, Any]


@cache
def _code_digest() -> str:
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for source in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


_code_digest()  # now, for the package may be upgraded on disk while this code runs


def pack(plain: Plain, fitted: object, framework: str = "") -> Plain:
    """`framework` is the version of a library whose objects `fitted` holds."""
    try:
        cached = (_code_digest() + framework, pickle.dumps(fitted))
    except (pickle.PicklingError, AttributeError, TypeError):  # choices that need cloudpickle
        cached = None
    return {"format": FORMAT, **plain, "cache": cached}


def unpack(state: object, what: str, framework: str = "") -> Any:
    """Check the format, and return the cache if this very code wrote it."""
    if not isinstance(state, dict) or "format" not in state:
        raise ValueError(f"{what} was not written by idone-integrations.")
    _check_format(state["format"], what)
    digest, fitted = state["cache"] or ("", b"")
    return pickle.loads(fitted) if digest == _code_digest() + framework else None


def load(payload: bytes, what: str) -> Any:
    """Unpickle a state, but not one of a later format, which may name classes that we lack."""
    arguments = (argument for _, argument, _ in pickletools.genops(payload) if argument is not None)
    for key, value in itertools.pairwise(itertools.islice(arguments, _HEAD_ARGUMENTS)):
        if key == "format":
            _check_format(value, what)
    return pickle.loads(payload)


def _check_format(number: object, what: str) -> None:
    if number not in range(1, FORMAT + 1):
        raise ValueError(
            f"{what} has format {number!r}, and this release reads up to {FORMAT}. "
            "It comes from a newer release: upgrade idone-integrations."
        )


def added_attributes(
    instance: object, blank: object, pickler: type[pickle.Pickler] = pickle.Pickler
) -> Plain:
    """What a subclass or a user has put on the instance, beyond what a `blank` one has."""

    class Probe(pickler):  # type: ignore[valid-type,misc]
        def persistent_id(self, value: object) -> str | None:
            return "self" if value is instance else None

    added = {}
    for name, value in vars(instance).items():
        if name not in vars(blank) and name not in vars(type(blank)):
            try:
                Probe(io.BytesIO()).dump(value)
                added[name] = value
            except Exception as error:
                message = f"The attribute {name!r} cannot be pickled, and is left out: {error}"
                warnings.warn(message, stacklevel=3)
    return {"attributes": added} if added else {}


def restore_attributes(instance: object, state: Plain) -> None:
    vars(instance).update(state.get("attributes", {}))


def has_empty_cache(state: Plain) -> bool:
    """Whether nothing had been fitted, which the pickle of an empty list shows without opening."""
    empty = [pickle.dumps([], protocol) for protocol in (4, 5)]
    return state["cache"] is not None and state["cache"][1] in empty


def axis_to_plain(axis: Axis) -> tuple[str, Plain]:
    if isinstance(axis, Choice):
        return "choice", {"choices": axis.choices}
    return "int" if isinstance(axis, Int) else "float", asdict(axis)


def axis_from_plain(kind: str, fields: Plain) -> Axis:
    if kind == "choice":
        return Choice(**fields)
    # Earlier releases took any value for `log`.
    return (Int if kind == "int" else Float)(**fields | {"log": bool(fields["log"])})


def params_to_plain(axes: Mapping[str, Axis], params: Mapping[str, Any]) -> Params:
    """A choice is stored as its index."""
    return {
        name: choice_index(axis, value) if isinstance(axis := axes[name], Choice) else value
        for name, value in params.items()
    }


def params_from_plain(axes: Mapping[str, Axis], plain: Params) -> Params:
    return {
        name: axis.choices[value] if isinstance(axis := axes[name], Choice) else value
        for name, value in plain.items()
    }
