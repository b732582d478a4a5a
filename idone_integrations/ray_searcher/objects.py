"""The values that only Tune can fill in, as results show them: objects, and `sample_from`'s."""

import warnings
from typing import Any

from ray import cloudpickle

from ..core.loop import stored
from ..core.space.encoding import Params
from .placeholders import is_placeholder
from .reading import MISSING, constants_in, is_like
from .small_pickles import open_small, pickle_small
from .template import Template


class Objects:
    def __init__(self, plain: stored.Plain | None = None) -> None:
        self.known: dict[Any, Any] = dict((plain or {}).get("objects", {}))  # by placeholder
        self.given: dict[Any, dict[str, Any]] = dict((plain or {}).get("given", {}))  # by trial
        self.known |= open_small((plain or {}).get("small objects", {}))
        self._pickles = dict((plain or {}).get("small objects", {}))
        self.confirmed: set[Any] = set()  # in this job: another may hide others in the same places

    def learn(self, template: Template, trial: str, params: Params, config: Any) -> None:
        given = self.given.setdefault(trial, {})
        for node, value in constants_in(template.root, params, config):
            if value is MISSING or is_placeholder(value):
                continue
            if node.is_sampled:
                given.setdefault(node.name, value)  # the trainable may alter it later
            elif is_placeholder(node.value) and node.value not in self.confirmed:
                if self.known.get(node.value, MISSING) is value:
                    continue
                earlier = self.known.get(node.value, value)
                if "[" in node.name and not is_like(value, earlier):
                    warnings.warn(
                        f"The choice {node.name} was {earlier!r} and is {value!r}, so IDONESearch "
                        "credits it with the other's trials. Use a new searcher.",
                        stacklevel=2,
                    )
                self.known[node.value] = value
                self._pickles[node.value] = pickle_small(value, cloudpickle.dump)
                self.confirmed.add(node.value)

    def filled_in(self, template: Template, params: Params) -> dict[str, Any]:
        """By node, the known objects that a trial has."""
        hidden = (node for node, _ in constants_in(template.root, params, MISSING))
        return {
            n.name: self.known[n.value]
            for n in hidden
            if is_placeholder(n.value) and n.value in self.known
        }

    def as_run(self, template: Template, trial: Any, params: Params) -> Any:
        """A trial's config. What no result has shown is left out, with a warning."""
        given = self.filled_in(template, params) | self.given.get(trial, {})
        nodes = (node for node, _ in constants_in(template.root, params, MISSING))
        lost = [
            n.name
            for n in nodes
            if n.name not in given and (n.is_sampled or is_placeholder(n.value))
        ]
        if lost:
            warnings.warn(
                f"The recommendation lacks {', '.join(map(repr, lost))}: Tune hides the value, and "
                "no result has shown it, as under Repeater. Give the space to IDONESearch itself.",
                stacklevel=3,
            )
        return _without_lost(template.build(params, given | dict.fromkeys(lost, MISSING)))

    def to_plain(self) -> stored.Plain:
        of_format_1 = {key: value for key, value in self.known.items() if key not in self._pickles}
        given = {trial: dict(values) for trial, values in self.given.items() if values}
        return {"objects": of_format_1, "small objects": dict(self._pickles), "given": given}


def _without_lost(config: Any) -> Any:
    """A list that lacks an item is left out whole."""
    if type(config) is dict:
        return {k: kept for k, v in config.items() if (kept := _without_lost(v)) is not MISSING}
    if type(config) in (list, tuple):
        items = [_without_lost(item) for item in config]
        return MISSING if any(item is MISSING for item in items) else type(config)(items)
    return config
