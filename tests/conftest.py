import os

import hypothesis
import matplotlib
import pytest
import torch

from dendrosim import PCC, Cell, Network, train
from dendrosim.models.engine import Engine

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


def pytest_configure(config):
    """Every test of the torch engine runs on a CUDA device if there is one, or on TEST_DEVICE."""
    other = os.environ.get("TEST_DEVICE") or ("cuda" if torch.cuda.is_available() else "cpu")
    build = Engine.__init__

    def on_the_other_device(engine, name, device="cpu", *more, **options):
        build(
            engine, name, other if (name, device) == ("torch", "cpu") else device, *more, **options
        )

    Engine.__init__ = on_the_other_device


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
