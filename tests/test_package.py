import inspect
import re
from importlib.metadata import version

import pytest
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
    ("missing", "name", "extra"), [("ray", "IDONESearch", "ray"), ("matplotlib", "plots", "plots")]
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


def test_the_reference_has_every_public_name_and_argument():
    reference = (ROOT / "docs" / "reference.md").read_text()
    signatures = "".join(re.findall(r"^```text\n(.*?)^```", reference, re.DOTALL | re.MULTILINE))
    names = {
        idone_integrations: [*idone_integrations.__all__, "IDONEScheduler", "IDONESearch"],
        plots: plots.__all__,
    }
    for module, public in names.items():
        for name in public:
            (written,) = re.findall(rf"^{name}\(([^)]*)\)", signatures, re.MULTILINE)
            arguments = [each.split("=")[0].strip() for each in written.split(",")]
            real = inspect.signature(getattr(module, name)).parameters
            assert [each for each in arguments if each != "*"] == [n for n in real if n[0] != "_"]


def test_the_version_is_the_installed_one_and_heads_the_changelog():
    newest = re.search(r"^## (.*)", (ROOT / "docs" / "changelog.md").read_text(), re.MULTILINE)[1]
    assert idone_integrations.__version__ == version("idone-integrations") == newest
