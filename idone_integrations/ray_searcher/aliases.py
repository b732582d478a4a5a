"""A prior and the sources name parameters by their paths in a config. The core has its own names.

It calls a domain in a choice's second option `choice[1]/key`, and knows an option by its label.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..core.acquisition.priors import PriorKnowledge, fits
from ..core.space.axes import same_value
from ..core.space.encoding import Params
from .placeholders import is_placeholder, items_of
from .template import Branch, Constant, Container, Leaf, Node, Template, describe

_OPTION = re.compile(r"\[\d+\]")


def in_terms_of(template: Template, knowledge: PriorKnowledge) -> PriorKnowledge:
    if knowledge == PriorKnowledge():
        return knowledge
    paths = _Paths(template)
    sources = tuple(replace(s, best=tuple(map(paths.rename, s.best))) for s in knowledge.sources)
    return PriorKnowledge(paths.translate(knowledge.prior), sources)


class _Paths:
    def __init__(self, template: Template) -> None:
        self._axes = template.axes
        self._leaves: dict[str, list[str]] = defaultdict(list)
        # By path and choice: each option's label, and what that option has at the path.
        self._options: dict[str, dict[str, list[tuple[Any, Node]]]] = defaultdict(dict)
        self._containers: set[str] = set()
        self._add(template.root, None)

    def rename(self, point: Params) -> Params:
        """One of a source's names may stand for several here, such as one in each branch."""
        renamed: Params = {}
        for name, value in point.items():
            renamed |= dict.fromkeys(self._leaves.get(_path(name), ()), value)
            for choice, options in self._options.get(_path(name), {}).items():
                renamed[choice] = next(iter(_labels(options, value)), value)
        return renamed

    def translate(self, prior: Mapping[str, Any]) -> dict[str, Any]:
        """What it cannot place stays as it is, for the core to refuse or to warn of."""
        guesses: dict[str, Any] = {}
        agreed: dict[str, list[Any]] = {}  # These labels fit all that was said of a choice.
        for path, given in self._flattened(prior, ""):
            leaves, choices = self._leaves.get(path, []), self._options.get(path, {})
            fitting = [leaf for leaf in leaves if fits(given, self._axes[leaf])]
            guesses |= dict.fromkeys(fitting, given)
            if fitting:
                continue
            labels = {name: _labels(options, given) for name, options in choices.items()}
            for name, own in labels.items():
                earlier = agreed.get(name, [])
                agreed[name] = [label for label in earlier if label in own] or own or earlier
            if any(labels.values()):
                continue
            if any(_is_hidden(node) for options in choices.values() for _, node in options):
                warnings.warn(
                    f"prior[{path!r}] is left out, for Tune hides the objects in param_space from "
                    "a searcher. Give the space to IDONESearch itself.",
                    stacklevel=5,
                )
            else:
                guesses |= dict.fromkeys(leaves or [next(iter(choices), path)], given)
        return {name: labels[0] for name, labels in agreed.items() if labels} | guesses

    def _flattened(self, value: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, given in items_of(value):
            path = f"{prefix}{key}"
            if items_of(given) and self._is_made_of_parts(path, given):
                yield from self._flattened(given, f"{path}/")
            else:
                yield path, given

    def _is_made_of_parts(self, path: str, given: Any) -> bool:
        """A list or a dict may also be a whole option, or a range."""
        if any(_labels(options, given) for options in self._options.get(path, {}).values()):
            return False
        has_items = isinstance(given, Mapping) or path not in self._options
        return path in self._containers and (has_items or f"{path}/0" in self._leaves)

    def _add(self, node: Node, owner: tuple[str, Any] | None) -> None:
        """`owner` is the choice, and the label of its option, that the node lies in."""
        path = _path(node.name)
        if isinstance(node, Leaf):
            self._leaves[path].append(node.name)
        elif isinstance(node, Branch):
            for label, option in zip(node.labels.choices, node.options, strict=True):
                self._options[path].setdefault(node.name, []).append((label, option))
                if not isinstance(option, Constant):
                    self._add(option, (node.name, label))
        elif isinstance(node, Container):
            self._containers.add(path)
            for child in node.children.values():
                self._add(child, owner)
        elif owner:  # A constant, such as an optimiser's name, tells which option is meant.
            self._options[path].setdefault(owner[0], []).append((owner[1], node))


def _path(name: str) -> str:
    return _OPTION.sub("", name)


def _is_hidden(node: Node) -> bool:
    return isinstance(node, Constant) and is_placeholder(node.value)


def _labels(options: list[tuple[Any, Node]], value: Any) -> list[Any]:
    """Of the options that have the value. A source may know an option only by a text for it."""
    for strict in (True, False):
        constants = ((label, n.value) for label, n in options if isinstance(n, Constant))
        if same := [label for label, own in constants if same_value(own, value, strict=strict)]:
            return same
    text = value if isinstance(value, str) else describe(value)
    texts = {text, text.replace("(", "[").replace(",)", "]").replace(")", "]")}
    return [label for label, _ in options if isinstance(label, str) and label in texts]
