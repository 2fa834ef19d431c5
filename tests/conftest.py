import hypothesis
import matplotlib
import pytest

from dendrosim import PCC, Cell, Network, train

matplotlib.use("agg")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def task():
    return PCC(seed=0)


@pytest.fixture(scope="session")
def _trained(task):
    network = Network(Cell(), n_cells=4)
    train(network, task, max_epochs=300)
    return network


@pytest.fixture
def trained(_trained):
    return _trained.copy()
