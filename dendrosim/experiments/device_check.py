"""The torch engine on a device, against the fused engine on the CPU: results and speed."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from dendrosim.cells.cell import Cell
from dendrosim.cells.clamp import IClamp
from dendrosim.cells.varying import Factor
from dendrosim.experiments.training import train
from dendrosim.models.devices import require_device
from dendrosim.network.network import Network
from dendrosim.stimuli.pcc import PCC
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support import checks, limits

TOLERANCE = 2e-3
"""Of the largest value. Both sides may compute in float32."""

Computation = Callable[[str, str], Any]
"""Given an engine and a device."""


class Outcome(NamedTuple):
    name: str
    difference: float
    seconds: float
    seconds_of_fused: float

    @property
    def agrees(self) -> bool:
        return self.difference <= TOLERANCE


def best_device() -> str:
    return str(torch.accelerator.current_accelerator(check_available=True) or "cpu")


def _computations(n_trials: int) -> dict[str, Computation]:
    task, cell = PCC(seed=0, samples=2000), Cell("pyramidal", model="cable")
    x = np.random.default_rng(0).random((n_trials, task.n_channels))
    spikes = Spikes.poisson(x, duration=5, seed=0)
    passive = Network(cell, n_cells=1, synapses_per_cell=400).wire(task.n_channels)
    spiking = Network(cell.copy().insert("hh"), n_cells=1, synapses_per_cell=400)
    IClamp(spiking.wire(task.n_channels).cells[0].soma(0.5), amp=2)
    options: Any = {"v_init": -65, "spikes": spikes}
    options["vary"] = {"gnabar_hh": Factor(np.linspace(0.8, 1.2, n_trials))}

    def training(engine: str, device: str) -> Any:
        where: Any = {"engine": engine, "device": device, "progress": False}
        # In one batch and without rewiring, since the engines draw other random numbers.
        settings: Any = {"plasticity": None, "batch_size": len(task.train), "max_epochs": 10}
        return train(Network(Cell(), n_cells=4), task, **settings, **where).validation_loss

    def gradient(engine: str, device: str) -> Any:
        module: Any = spiking.compile(device)
        module.learn("gkbar_hh").run(engine=engine, **options).square().mean().backward()
        return module.log_factor["gkbar_hh"].grad.cpu()

    return {
        "training the paper's model": training,
        "the cable at steady state": lambda e, d: passive.simulate(x, engine=e, device=d).v,
        "the cable in time": lambda e, d: spiking.run(engine=e, device=d, **options).v,
        "its gradient": gradient,
    }


def _timed(computation: Computation, engine: str, device: str) -> tuple[np.ndarray, float]:
    """The first call compiles, or starts the device."""
    computation(engine, device)
    start = time.perf_counter()
    return np.asarray(computation(engine, device)), time.perf_counter() - start


def check_device(device: str, n_trials: int) -> Iterator[Outcome]:
    require_device(device)
    n_trials = checks.integer("trials", n_trials, at_least=1, at_most=limits.MODELS)
    for name, computation in _computations(n_trials).items():
        expected, of_fused = _timed(computation, "fused", "cpu")
        found, seconds = _timed(computation, "torch", device)
        difference = np.abs(found - expected).max() / np.abs(expected).max()
        yield Outcome(name, float(difference), seconds, of_fused)
