import json

import pytest
from fixtures.record_values import paper_steps
from objectives import FIXTURES

from idone_integrations import Advanced, Basic


@pytest.mark.parametrize("kind", [Basic, Advanced])
def test_the_papers_algorithm_keeps_the_first_releases_steps(kind):
    recorded = json.loads((FIXTURES / "format-1" / "paper-steps.json").read_text())
    assert paper_steps(kind(paper=True)) == recorded[kind.__name__.lower()]
