"""The examples and the code in the manual run as a user would run them."""

import re

import pytest
from objectives import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if code_of(page) and page.name != "recipes.md"],
    ids=lambda page: page.name,
)
def test_a_pages_code_runs_and_prints_what_it_says(page, offline, tmp_path):
    code = code_of(page)
    if "tune.Tuner" in code:  # the dashboard is slow to start, and another test's Ray may be up
        code = f"import ray; ray.init('local', include_dashboard=False, num_cpus=2)\n{code}"
    (tmp_path / "page.py").write_text(code)
    printed = python("page.py", cwd=tmp_path).splitlines()
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    assert promised
    assert set(promised) <= set(printed)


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
        (
            "summary_and_confirm",
            {"Expect objective =": (0.07, 0.11), "differ by about": (0.003, 0.02)},
        ),
        ("retune_on_new_data", {"from nothing": (0, 0.97), "week's study": (0.975, 1)}),
        ("several_workers", {"Best accuracy": (0.88, 1), "Different trials": (58, 60)}),
    ],
)
def test_an_example(name, ranges, offline, tmp_path):
    printed = python(ROOT / "examples" / f"{name}.py", cwd=tmp_path)
    for label, (low, high) in ranges.items():
        assert low <= figure(label, printed) <= high
