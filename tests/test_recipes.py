"""Each recipe runs as it is printed. Some need the `recipes` extra."""

import json
import re
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path

import pytest
from objectives import ROOT, python

SECTIONS = dict(
    section.split("\n", 1)
    for section in (ROOT / "docs" / "recipes.md").read_text().split("\n## ")[1:]
)
NEEDS = {
    "scikit-learn": ["optuna_integration"],
    "LightGBM": ["optuna_integration", "lightgbm"],
    "XGBoost": ["optuna_integration", "xgboost"],
    "Hydra": ["hydra_plugins.hydra_optuna_sweeper"],
}


def block(title, language):
    found = re.search(rf"^```{language}\n(.*?)^```", SECTIONS[title], re.DOTALL | re.MULTILINE)
    return found and found[1]


@pytest.mark.parametrize("title", [title for title in SECTIONS if block(title, "python")])
def test_a_recipe_prints_what_it_says(title, tmp_path):
    for module in NEEDS.get(title, ()):
        pytest.importorskip(module, reason="it comes with the `recipes` extra")
    code = block(title, "python")
    (tmp_path / "recipe.py").write_text(code)
    (tmp_path / "config.yaml").write_text(block(title, "yaml") or "")
    printed = python("recipe.py", cwd=tmp_path)
    (promised,) = re.findall(r"print\(.*\)  # (.*)", code)
    assert promised in printed.splitlines()
    assert title != "Hydra" or "Sampler: IDONESampler" in printed


def test_the_dashboard_shows_a_study_that_is_running(tmp_path):
    code = block("optuna-dashboard", "python") + "study.ask().suggest_float('x', -5, 5)"
    python("-c", code, cwd=tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    name, *arguments = block("optuna-dashboard", "sh").split()
    command = [Path(sys.executable).with_name(name), *arguments, "--port", str(port)]
    with subprocess.Popen(command, cwd=tmp_path) as server:
        try:
            states = [trial["state"] for trial in get(port, "/api/studies/1")["trials"]]
        finally:
            server.kill()
    assert states == ["Complete"] * 30 + ["Running"]


def get(port, path):
    for _ in range(600):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        try:
            connection.request("GET", path)
            return json.load(connection.getresponse())
        except ConnectionRefusedError:
            time.sleep(0.1)
        finally:
            connection.close()
    raise TimeoutError


def test_optunahub_loads_the_registrys_folder(monkeypatch):
    pytest.importorskip("optunahub", reason="it comes with the `recipes` extra")
    monkeypatch.setenv("OPTUNAHUB_NO_ANALYTICS", "1")
    assert "Best layers: 7" in python(ROOT / "examples/optunahub/samplers/idone/example.py")
