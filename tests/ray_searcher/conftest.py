import pytest
import ray
from ray import tune
from searching import reporting


@pytest.fixture(scope="session")
def fit(offline, tmp_path_factory):
    """Runs a real Tuner on a local Ray."""

    def fit(trainable, space, search, samples, metric="loss", mode="min", stop=None, **settings):
        extras = settings.pop("place", {})
        config = tune.TuneConfig(
            mode, metric, search, num_samples=samples, reuse_actors=True, **settings
        )
        folder = str(tmp_path_factory.mktemp("ray"))
        place = reporting.RunConfig(storage_path=folder, verbose=0, stop=stop, **extras)
        return tune.Tuner(trainable, param_space=space, tune_config=config, run_config=place).fit()

    ray.init(address="local", include_dashboard=False, num_cpus=2)
    yield fit
    ray.shutdown()
