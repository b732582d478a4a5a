"""What trials ran with besides their parameters: constants, objects, and `sample_from`'s values."""

import contextlib
import hashlib
import warnings
from collections import defaultdict
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from ray import cloudpickle

from ...core.loop.stored import Plain
from ...core.study.observation import Observation
from ..storage.small_pickles import Kept
from .placeholders import is_placeholder
from .reading import text_of
from .template import MISSING, Constant, Node, Template, is_primitive, walk

Marks = dict[str, str | None]  # what tells a job's constants from another's; None until it is shown


class Objects:
    def __init__(self, template: Template, plain: Plain) -> None:
        # Formats 1 and 2 have "objects" and "given", which were not pickled one by one.
        self.known = Kept(plain.get("small objects")).keep(plain.get("objects", {}))
        self.given: dict[Any, Kept] = defaultdict(Kept)  # by trial, and then by node
        self.given |= {trial: Kept(each) for trial, each in plain.get("small given", {}).items()}
        self.given |= {trial: Kept().keep(each) for trial, each in plain.get("given", {}).items()}
        self.outside: set[Any] = set(plain.get("outside", ()))  # trials of points not in the space
        jobs = plain.get("jobs") or {0: _marks(template, self.by_node(template))}
        self._jobs: dict[int, Marks] = {first_row: dict(each) for first_row, each in jobs.items()}
        self._today = self._yesterday = self._jobs[max(self._jobs)]

    def start_job(self, template: Template, first_row: int, *, resumed: bool) -> None:
        """A resumed job has the same objects, though they may no longer pickle alike."""
        same = [node.name for node in template.constants if not is_primitive(node.value)]
        kept = {name: self._today[name] for name in same if resumed and name in self._today}
        self._yesterday = self._marks_at(max(first_row - 1, 0))
        self._today = self._jobs[first_row] = _marks(template, {}) | kept
        self._warn_of_changes()

    def learn(self, trial: str, shown: Iterable[tuple[Node, Any]]) -> None:
        for node, value in shown:
            if not isinstance(node, Constant) or value is MISSING or is_placeholder(value):
                continue
            mark = self._today.get(node.name)
            if node.is_sampled:
                self.given[trial].keep({node.name: value})
            elif is_placeholder(node.value) and not (mark and node.value in self.known):
                self.known.keep({node.value: value})
                self._today[node.name] = mark or _mark(node, value)
                self._warn_of_changes()

    def by_node(self, template: Template) -> dict[str, Any]:
        hidden = (node for node in template.constants if is_placeholder(node.value))
        return {node.name: self.known[node.value] for node in hidden if node.value in self.known}

    def had_todays_constants(self, trial: Observation) -> bool:
        return trial.trial not in self.outside and not self._changes(self._marks_at(trial.row))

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
            "jobs": {first_row: dict(marks) for first_row, marks in self._jobs.items()},
        }

    def _marks_at(self, row: int) -> Marks:
        return self._jobs[max(first_row for first_row in self._jobs if first_row <= row)]

    def _changes(self, old: Marks) -> list[str]:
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


def _marks(template: Template, known: dict[str, Any]) -> Marks:
    nodes = (node for node in template.constants if not node.is_sampled)
    return {node.name: _mark(node, known.get(node.name, node.value)) for node in nodes}


def _mark(node: Constant, value: Any) -> str | None:
    """Data sets differ in their content. A choice's options need not: training may alter them."""
    digest = hashlib.sha256()
    if not (is_primitive(value) or is_placeholder(value) or callable(value) or "[" in node.name):
        with contextlib.suppress(Exception):
            cloudpickle.dump(value, SimpleNamespace(write=digest.update))
            return f"{type(value).__name__} {digest.hexdigest()[:12]}"
    return None if is_placeholder(value) else text_of(value)
