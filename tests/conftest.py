import os

import optuna
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=1500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))
os.environ["MPLBACKEND"] = "Agg"
optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture(
    params=["pairwise", "advanced", pytest.param("basic", marks=pytest.mark.newest_only)]
)
def model(request):
    return request.param


@pytest.fixture(scope="session")
def offline(tmp_path_factory):
    """Without these settings Ray asks cloud metadata services and a public DNS server."""
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        patch.setenv("RAY_USAGE_STATS_ENABLED", "0")
        patch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
        patch.delenv("RAY_ADDRESS", raising=False)
        yield
