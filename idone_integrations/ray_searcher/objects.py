"""The objects and constants in a Tune job's configs, which a recommendation has to give back.

In a checkpoint each object is pickled alone, and only if it is small.
"""

import contextlib
import hashlib
import io
import pickle
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from ray import cloudpickle

from ..core.serialization import Plain
from ..core.study.observation import Observation
from .placeholders import is_placeholder
from .template import MISSING, Constant, Node, Template, is_primitive, text_of, walk

_SMALL_BYTES = 2**20


class _SmallFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _SMALL_BYTES:
            raise OverflowError
        return super().write(data)


class SmallPickles(dict[Any, Any]):
    """Objects and their `pickles`. One that cannot be pickled, or opened, spoils nothing else."""

    def __init__(self, pickles: Mapping[Any, bytes] | None = None) -> None:
        self.pickles = dict(pickles or {})
        for key, data in self.pickles.items():
            with contextlib.suppress(Exception):
                self[key] = pickle.loads(data)

    def keep(self, objects: Mapping[Any, Any]) -> "SmallPickles":
        for key, value in objects.items():
            self[key], file = value, _SmallFile()
            self.pickles.pop(key, None)
            with contextlib.suppress(Exception):
                cloudpickle.dump(value, file)
                self.pickles[key] = file.getvalue()
        return self


# These tell one job's constants from another's. One is None until a result has shown the object.
Fingerprints = dict[str, str | None]


class Objects:
    """What the results have shown of the values that Tune hides from a searcher.

    Attributes:
        known: The objects behind placeholders.
        given: By trial and then by node, the values that the user or `sample_from` gave.
        outside: The trials whose points are not in the space.
    """

    def __init__(self, template: Template, plain: Plain) -> None:
        # Formats 1 and 2 have "objects" and "given", which were not pickled one by one.
        self.known = SmallPickles(plain.get("small objects")).keep(plain.get("objects", {}))
        self.given: dict[Any, SmallPickles] = defaultdict(SmallPickles)
        self.given |= {
            trial: SmallPickles(each) for trial, each in plain.get("small given", {}).items()
        }
        self.given |= {
            trial: SmallPickles().keep(each) for trial, each in plain.get("given", {}).items()
        }
        self.outside: set[Any] = set(plain.get("outside", ()))
        jobs = plain.get("jobs") or {0: _fingerprints(template, self.by_node(template))}
        self._jobs: dict[int, Fingerprints] = {
            first_row: dict(each) for first_row, each in jobs.items()
        }
        self._today = self._yesterday = self._jobs[max(self._jobs)]

    def start_job(self, template: Template, first_row: int, *, resumed: bool) -> None:
        """A resumed job has the same objects, though they may no longer pickle alike."""
        same = [node.name for node in template.constants if not is_primitive(node.value)]
        kept = {name: self._today[name] for name in same if resumed and name in self._today}
        self._yesterday = self._fingerprints_at(max(first_row - 1, 0))
        self._today = self._jobs[first_row] = _fingerprints(template, {}) | kept
        self._warn_of_changes()

    def learn(self, trial: str, shown: Iterable[tuple[Node, Any]]) -> None:
        for node, value in shown:
            if not isinstance(node, Constant) or value is MISSING or is_placeholder(value):
                continue
            fingerprint = self._today.get(node.name)
            if node.is_sampled:
                self.given[trial].keep({node.name: value})
            elif is_placeholder(node.value) and not (fingerprint and node.value in self.known):
                self.known.keep({node.value: value})
                self._today[node.name] = fingerprint or _fingerprint(node, value)
                self._warn_of_changes()

    def by_node(self, template: Template) -> dict[str, Any]:
        hidden = (node for node in template.constants if is_placeholder(node.value))
        return {node.name: self.known[node.value] for node in hidden if node.value in self.known}

    def had_todays_constants(self, trial: Observation) -> bool:
        return trial.trial not in self.outside and not self._changes(
            self._fingerprints_at(trial.row)
        )

    def as_run(self, template: Template, trial: Observation) -> Any:
        """A trial's config. What no result has shown is left out, with a warning."""
        params, given = dict(trial.params), self.by_node(template) | self.given[trial.trial]
        nodes = (n for n, _ in walk(template.root, params, given) if isinstance(n, Constant))
        if lost := [node.name for node in nodes if node.is_sampled or is_placeholder(node.value)]:
            warnings.warn(
                f"The recommendation lacks {lost}: no result has shown it, as under Repeater, or "
                "it was too large for a checkpoint. Give the space to IDONESearch itself.",
                stacklevel=3,
            )
        return template.build(params, given | dict.fromkeys(lost, MISSING))

    def to_plain(self) -> Plain:
        return {
            "small objects": dict(self.known.pickles),
            "small given": {trial: dict(its.pickles) for trial, its in self.given.items() if its},
            "outside": list(self.outside),
            "jobs": {first_row: dict(each) for first_row, each in self._jobs.items()},
        }

    def _fingerprints_at(self, row: int) -> Fingerprints:
        return self._jobs[max(first_row for first_row in self._jobs if first_row <= row)]

    def _changes(self, old: Fingerprints) -> list[str]:
        pairs = ((k, old.get(k, "absent"), self._today.get(k, "absent")) for k in old | self._today)
        return [f"{name!r} was {a} and is {b}" for name, a, b in pairs if a and b and a != b]

    def _warn_of_changes(self) -> None:
        if changes := "; ".join(self._changes(self._yesterday)[:5]):
            self._yesterday = self._today
            warnings.warn(
                f"IDONESearch goes on from the earlier results of a job with other constants: "
                f"{changes}. If they do not carry over, use a new searcher.",
                stacklevel=2,
            )


def _fingerprints(template: Template, known: dict[str, Any]) -> Fingerprints:
    nodes = (node for node in template.constants if not node.is_sampled)
    return {node.name: _fingerprint(node, known.get(node.name, node.value)) for node in nodes}


def _fingerprint(node: Constant, value: Any) -> str | None:
    """Data sets differ in their content. A choice's options need not: training may alter them."""
    digest = hashlib.sha256()
    if not (is_primitive(value) or is_placeholder(value) or callable(value) or "[" in node.name):
        with contextlib.suppress(Exception):
            cloudpickle.dump(value, SimpleNamespace(write=digest.update))
            return f"{type(value).__name__} {digest.hexdigest()[:12]}"
    return None if is_placeholder(value) else text_of(value)
