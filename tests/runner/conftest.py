import pytest

from dendrosim.models.engine import Engine


@pytest.fixture
def trained_seeds(monkeypatch):
    seeds, train = [], Engine.train

    def spy(self, jobs, *arguments, **options):
        seeds.extend(job.seed for job in jobs)
        return train(self, jobs, *arguments, **options)

    monkeypatch.setattr(Engine, "train", spy)
    return seeds
