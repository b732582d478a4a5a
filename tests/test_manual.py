"""The examples and the code in the manual run as a user would run them."""

import difflib
import json
import re

import pytest
from objectives import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def printed_by(page, folder):
    """What its program prints itself, without the logs and Tune's tables."""
    code = "\n".join(blocks(page, "python"))
    if "tune.Tuner" in code:  # The dashboard is slow to start, and another test's Ray may be up.
        code = f"import ray; ray.init('local', include_dashboard=False, num_cpus=2)\n{code}"
    start = "printed = []; print = lambda *parts: printed.append(' '.join(map(str, parts)))"
    end = "import json; json.dump(printed, open('printed.json', 'w'))"
    (folder / "page.py").write_text("\n".join([start, code, end]))
    python("page.py", cwd=folder)
    return json.loads((folder / "printed.json").read_text())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "output")], ids=lambda page: page.name
)
def test_a_pages_program_prints_about_what_the_page_shows(page, offline, tmp_path):
    """Another processor may round otherwise, and so take other trials."""
    for shown, printed in zip(blocks(page, "output"), printed_by(page, tmp_path), strict=True):
        words = (NUMBER.sub("0", text).split() for text in (shown, printed))
        assert difflib.SequenceMatcher(None, *words, autojunk=False).ratio() > 0.6
        if shown.count("\n") == 1:
            theirs, ours = (list(map(float, NUMBER.findall(text))) for text in (shown, printed))
            assert ours == pytest.approx(theirs, rel=0.5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def figure(label, printed):
    return float(re.search(rf"{re.escape(label)}:? (\d+\.?\d*)", printed)[1])


@pytest.mark.parametrize(
    ("name", "ranges"),
    [
        ("optuna_training", {"Best accuracy": (0.96, 1)}),
        ("ray_training", {"Best accuracy": (0.94, 1), "stopped": (1, 15)}),
        ("timeout_and_cost", {"Best accuracy": (0.95, 1), "pruned": (1, 9999)}),
        ("feature_selection", {"Best accuracy": (0.95, 1), "Most features in a trial": (1, 5)}),
        ("noisy_route", {"estimated": (175, 215), "+-": (2, 10)}),
        ("several_workers", {"Best accuracy": (0.88, 1), "Different trials": (58, 60)}),
    ],
)
def test_an_example(name, ranges, offline, tmp_path):
    printed = python(ROOT / "examples" / f"{name}.py", cwd=tmp_path)
    for label, (low, high) in ranges.items():
        assert low <= figure(label, printed) <= high
