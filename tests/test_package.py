import re
from importlib.metadata import version

import pytest
import reference
from objectives import ROOT, python

import idone_integrations
from idone_integrations import plots


def test_importing_it_loads_no_framework():
    loaded = python("-c", "import sys, idone_integrations; print(*sys.modules)").split()
    assert not {"optuna", "ray", "matplotlib"} & set(loaded)


def test_the_sampler_does_not_load_ray():
    code = "import sys; from idone_integrations import *; IDONESampler(); print(*sys.modules)"
    assert "ray" not in python("-c", code).split()


@pytest.mark.parametrize(
    ("missing", "name", "extra"),
    [("ray", "IDONESearch", "ray"), ("matplotlib", "plots", "plots"), ("sklearn",) * 3],
)
def test_a_missing_extra_says_how_to_install_it(missing, name, extra):
    code = f"""
import sys
sys.modules[{missing!r}] = None
try:
    from idone_integrations import {name}
except ImportError as error:
    print(error)
"""
    assert f'pip install ".[{extra}]"' in python("-c", code)


def test_the_reference_is_what_the_docstrings_say():
    assert reference.written() == reference.PAGE.read_text(), "Run `python tests/reference.py`."


def test_every_public_name_and_argument_has_its_docstring_and_its_place_in_the_reference():
    listed = [thing for things in reference.SECTIONS.values() for thing in things]
    public = [*idone_integrations.__all__, "IDONEScheduler", "IDONESearch", "cross_val_mean"]
    assert sorted(thing.__name__ for thing in listed) == sorted([*public, *plots.__all__])
    for thing in listed:
        if explained := reference.fields_of(thing):
            assert set(explained) == set(reference.arguments_of(thing))


def test_the_version_is_the_installed_one_and_heads_the_changelog():
    newest = re.search(r"^## (.*)", (ROOT / "docs" / "changelog.md").read_text(), re.MULTILINE)[1]
    assert idone_integrations.__version__ == version("idone-integrations") == newest
