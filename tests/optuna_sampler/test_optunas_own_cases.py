import pytest

from idone_integrations import IDONESampler

cases = pytest.importorskip("optuna.testing.pytest_samplers", reason="new in Optuna 4.8")
pytestmark = pytest.mark.filterwarnings("ignore:The search space is exhausted")


class OnEveryModel:
    @pytest.fixture
    def sampler(self, model):
        # A short start, so that the cases reach the model.
        return lambda: IDONESampler(model=model, seed=0, n_startup_trials=1)


class TestBasic(OnEveryModel, cases.BasicSamplerTestCase):
    pass


class TestRelative(OnEveryModel, cases.RelativeSamplerTestCase):
    pass


class TestMultiObjective(OnEveryModel, cases.MultiObjectiveSamplerTestCase):
    pass
