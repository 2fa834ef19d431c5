"""Training a network from a script."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.experiments.recording import announce, require_cell_per_class
from dendrosim.labelled.arrays import Arrays, along, to_dataset
from dendrosim.learning.fitting import CURVES, Fit, Job
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.models.engine import Engine, Shape, engine_for
from dendrosim.models.stored import model_dataset
from dendrosim.network.convert import flatten, wired, write_back
from dendrosim.network.network import Network
from dendrosim.stimuli.task import Split, Task
from dendrosim.stimuli.trials import Trials
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge, warn

_DEFAULT_PLASTICITY = DeepST()


def train(
    network: Network,
    task: Task | ArrayLike,
    labels: ArrayLike | None = None,
    *,
    plasticity: DeepST | None = _DEFAULT_PLASTICITY,
    seed: int = 0,
    engine: str = "auto",
    device: str = "cpu",
    snapshots: Iterable[int] = (),
    **settings: Any,
) -> xr.Dataset:
    """Train a network in place, and leave it in its state of lowest validation loss.

    A network without synapses is wired first. Otherwise training goes on from the ones it has.

    Parameters
    ----------
    network
        It needs one cell per class.
    task, labels
        A `PCC` or `Trials`; or rates over (sample, channel) with a label for each sample.
    plasticity
        The rewiring rule, or None to keep the synapses where they are.
    seed
        Fixes the wiring, the batches and the rewiring.
    engine, device
        ``"auto"`` takes the fused engine where it can, and else ``"torch"``, saying why.
    snapshots
        Epochs after which to keep the model's state; 0 is before training.
    **settings
        The keys of a protocol's ``training`` section, with the same defaults: `max_epochs`,
        `patience`, `batch_size`, `learning_rate`, `coupling_learning_rate`,
        `mechanism_learning_rate`, `gain_learning_rate`, `weight_decay`, `decay_on`, `clip`,
        `clip_by` and `readout_gain`.

    Returns
    -------
    xarray.Dataset
        The test `accuracy`, `epochs`, `best_epoch` and `status`; `train_loss`,
        `validation_loss`, `validation_accuracy` and `turnover` over `epoch`; and any snapshots,
        which the analyses take as they take a network.

    Examples
    --------
    >>> from dendrosim import PCC, Cell, Network
    >>> history = train(Network(Cell("binary_depth2"), n_cells=4), PCC(seed=0), max_epochs=200)
    >>> bool(history.accuracy > 0.8)
    True
    """
    if not isinstance(network, Network):
        raise DendrosimError(
            f"train takes a Network, such as Network(cell, n_cells=4), not {network!r}."
        )
    if isinstance(task, Task) == (labels is not None):
        raise DendrosimError("Give train a task such as PCC(), or else an array and its labels.")
    if not isinstance(task, Task):
        task = Trials(task, np.asarray(labels), seed=seed)
    if plasticity is not None and not isinstance(plasticity, DeepST):
        raise DendrosimError(f"plasticity must be DeepST(...) or None, not {plasticity!r}.")
    for name in settings:
        checks.choice("training setting", name, [field.name for field in fields(Training)])
    epochs = {checks.integer("A snapshot's epoch", epoch) for epoch in snapshots}
    fit, chosen = fit_network(
        network,
        task.train,
        task.validation,
        Training(**settings),
        plasticity,
        seed,
        engine,
        device,
        epochs,
    )
    history = to_dataset(outcome_arrays(fit, chosen, task.test) | with_epochs(curve_arrays(fit)))
    if fit.snapshots:
        history = history.merge(_snapshots(fit.snapshots), compat="override")
    return history.assign_attrs(
        engine=chosen.name, engine_reason=chosen.reason, device=chosen.device, seed=seed
    )


def fit_network(
    network: Network,
    training_split: Split,
    validation_split: Split,
    training: Training,
    plasticity: DeepST | None,
    seed: int,
    engine: str,
    device: str,
    snapshots: set[int],
) -> tuple[Fit[FlatNetwork], Engine]:
    """The objects change only once training has ended, so an error or Ctrl-C leaves them whole."""
    n_samples, n_channels = training_split.x.shape
    require_cell_per_class(network, training_split)
    start = flatten(network, n_channels) if network.synapses else wired(network, n_channels, seed)
    if network.synapses and network.n_channels is None:
        tips = network.cells[0].select("distal")
        if bare := [section.name for section in tips if not section.synapses]:
            warn(
                "Training goes on from the synapses that you placed, and adds none, but these tips "
                f"have none: {abridge(bare)}. To fill the budget, call network.wire() first."
            )
    chosen = announce(engine_for(start, engine, device))
    shape = Shape(start.n_cells, start.n_sections, start.section.size, n_channels, n_samples)
    needed = chosen.training_memory(shape, training.batch_size)
    limits.require_memory(
        needed, "Training this network", "Use fewer sections, channels or samples."
    )
    job = Job(start, training_split, validation_split, seed)
    (fit,) = chosen.train([job], training, plasticity, snapshots)
    if fit.diverged:
        warn(
            f"Training diverged: the loss was not finite in epoch {len(fit.rows)}. Lower the "
            "learning rate, or rescale the input."
        )
    if fit.best_epoch or not fit.diverged:
        write_back(fit.best, network)
    return fit, chosen


def outcome_arrays(fit: Fit[FlatNetwork], engine: Engine, test: Split) -> Arrays:
    accuracy = np.nan if fit.diverged else engine.accuracy(fit.best, test)
    return {
        "accuracy": along("", accuracy),
        "epochs": along("", len(fit.rows)),
        "best_epoch": along("", fit.best_epoch),
        "status": along("", "diverged" if np.isnan(accuracy) else "ok"),
    }


def curve_arrays(fit: Fit[FlatNetwork]) -> Arrays:
    with np.errstate(over="ignore"):
        curves = fit.curves.T.astype(np.float32)
    return {name: along("epoch", values) for name, values in zip(CURVES, curves, strict=True)}


def with_epochs(curves: Arrays) -> Arrays:
    """Number the epochs, from 1."""
    return curves | {"epoch": along("epoch", 1 + np.arange(curves[CURVES[0]][1].shape[-1]))}


def _snapshots(states: dict[int, FlatNetwork]) -> xr.Dataset:
    models = [model_dataset(state) for state in states.values()]
    learned = ["synapse_section", "synapse_channel", "synapse_weight", "coupling", "gain"]
    learned += [name for name in ["mechanism_parameter"] if name in models[0]]
    joined = xr.concat(models, "snapshot", data_vars=learned, coords="minimal", compat="override")
    return joined.assign_coords(to_dataset({"snapshot": along("snapshot", list(states))}).coords)
