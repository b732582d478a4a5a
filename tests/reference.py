"""Writes the first part of docs/reference.md from the docstrings: `python tests/reference.py`."""

import inspect
import re
from pathlib import Path

import idone_integrations as idone
from idone_integrations import plots
from idone_integrations.sklearn import cross_val_mean

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
SECTIONS = {
    "Samplers": [idone.IDONESampler, idone.IDONESearch, idone.Recommendation],
    "Stopping trials": [idone.IDONEPruner, idone.IDONEScheduler, cross_val_mean],
    "Summaries": [
        *(idone.summarize, idone.confirm, idone.Summary),
        *(idone.Contender, idone.Comparison, idone.Tradeoff),
    ],
    "Plots": [getattr(plots, name) for name in plots.__all__],
    "Without a framework": [idone.Optimizer, idone.Int, idone.Float, idone.Choice, idone.minimize],
    "Models": [idone.Pairwise, idone.Basic, idone.Advanced],
}
METHODS = ("ask", "tell", "recommend", "expected_gain")


def arguments_of(thing):
    parameters = inspect.signature(thing).parameters
    return {name: each for name, each in parameters.items() if name != "self" and name[0] != "_"}


def fields_of(thing):
    """What the docstring says of each argument or attribute."""
    block = re.search(r"^(?:Args|Attributes):\n((?: .*\n?)+)", inspect.getdoc(thing), re.MULTILINE)
    found = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", block[1] if block else "", re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}


def entry(thing, seen, owner=""):
    """An argument that has been explained in the same words is not explained again."""
    plain = [each.replace(annotation=each.empty) for each in arguments_of(thing).values()]
    is_result = "Attributes:" in inspect.getdoc(thing)
    signature = f"({', '.join(p.name for p in plain)})" if is_result else inspect.Signature(plain)
    text = " ".join(re.split(r"\n(?:Args|Attributes):", inspect.getdoc(thing))[0].split())
    new = [field for field in fields_of(thing).items() if field not in seen]
    seen.update(new)
    lines = [f"**`{owner}{thing.__name__}{signature}`**", text, ""]
    lines += [*(f"- `{name}`: {meaning}" for name, meaning in new), ""] if new else []
    for method in (vars(thing)[name] for name in METHODS if name in vars(thing)):
        lines += entry(method, seen, f"{thing.__name__}.")
    return lines


def written():
    head, rest = PAGE.read_text().split("## Samplers\n")
    lines, seen = [], set()
    for title, things in SECTIONS.items():
        lines += [f"## {title}", "", *(line for thing in things for line in entry(thing, seen))]
    return head + "\n".join([*lines, rest[rest.index("## The command") :]])


if __name__ == "__main__":
    PAGE.write_text(written())
