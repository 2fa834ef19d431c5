"""Choosing an engine, and calling whichever was chosen."""

import importlib
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from dendrosim.cells.mechanisms import BUILT_IN, Mechanism
from dendrosim.learning.fitting import Fit, Job, fit
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.stimuli.task import Split
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError

ENGINES = ("auto", "fused", "torch")
QUANTITIES = ("g_exc", "g_inh", "v_inf", "v_out")


@dataclass(frozen=True)
class Engine:
    name: str
    device: str = "cpu"
    reason: str = ""
    """Why `auto` did not take the fused engine."""

    @property
    def _module(self) -> ModuleType:
        return importlib.import_module(f"dendrosim.models.dendrinet.{self.name}.engine")

    def require_device(self) -> None:
        if self.device != "cpu":
            self._module.require_device(self.device)

    def train(
        self,
        jobs: Sequence[Job],
        training: Training,
        plasticity: DeepST | None,
        snapshots: Collection[int] = (),
        on_epoch: Callable[[int], None] = lambda epoch: None,
    ) -> list[Fit[FlatNetwork]]:
        """Train models of one shape: on torch all at once, on the fused engine in turn."""
        if not training.learns_gain:
            gain = float(training.readout_gain)
            jobs = [job._replace(network=job.network.with_gain(gain)) for job in jobs]
        fits = []
        for batch in [jobs] if self.name == "torch" and jobs else [[job] for job in jobs]:
            trainer = self._module.Trainer(batch, training, plasticity, self.device)
            fits += fit(trainer, training, snapshots, on_epoch)
        return fits

    def record(self, network: FlatNetwork, x: np.ndarray) -> np.ndarray:
        """QUANTITIES over (quantity, sample, cell, section)."""
        size = 4 * len(QUANTITIES) * len(x) * network.coupling.size
        limits.require_memory(2 * size, "This recording", "Simulate fewer samples at a time.")
        return self._module.record(network, x, network.n_sections, self.device)

    def logits(self, network: FlatNetwork, x: np.ndarray) -> np.ndarray:
        return self._module.record(network, x, 1, self.device)[-1, :, :, 0] * network.gain

    def accuracy(self, network: FlatNetwork, split: Split) -> float:
        logits = self.logits(network, split.x)
        return (
            float(np.mean(logits.argmax(axis=1) == split.y))
            if np.isfinite(logits).all()
            else np.nan
        )

    def training_memory(self, shape: "Shape", batch_size: int) -> float:
        """A generous estimate of the bytes that one model needs while it trains."""
        n_nodes = shape.n_cells * shape.n_sections
        shared = 4 * shape.n_samples * (shape.n_channels + 16) + 200 * shape.n_synapses
        if self.name == "fused":
            return shared + n_nodes * (1000 + shape.n_channels / 4)
        per_node = 150 * min(batch_size, shape.n_samples) + 48 * shape.n_channels
        return shared + n_nodes * per_node + 400 * shape.n_synapses


@dataclass(frozen=True)
class Shape:
    """The sizes that decide what a model costs."""

    n_cells: int
    n_sections: int
    n_synapses: int
    n_channels: int
    n_samples: int


def choose_engine(name: str, device: object, kinds: Iterable[type[Mechanism]]) -> Engine:
    checks.choice("engine", name, ENGINES)
    device = str(device)
    foreign = [kind.__name__ for kind in kinds if kind not in BUILT_IN]
    obstacle = ""
    if foreign:
        obstacle = f"the fused engine has no kernel for the mechanism {foreign[0]}"
    elif device != "cpu":
        obstacle = f"the fused engine runs on the CPU only, not on {device}"
    if name == "fused" and obstacle:
        raise DendrosimError(f"Use the engine 'auto' or 'torch': {obstacle}.")
    if name != "torch" and not obstacle:
        return Engine("fused")
    return Engine("torch", device, obstacle if name == "auto" else "")


def engine_for(network: FlatNetwork, name: str, device: object) -> Engine:
    """An engine that can run this network on this machine."""
    engine = choose_engine(name, device, [m.kind for m in network.mechanisms if m.inserted.any()])
    engine.require_device()
    return engine
