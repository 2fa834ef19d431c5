"""Training a network from a script."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.experiments.recording import require_cell_per_class
from dendrosim.experiments.watching import Callback, watching
from dendrosim.labelled.arrays import Arrays, along, to_dataset
from dendrosim.labelled.schema import MEANINGS
from dendrosim.learning.fitting import CURVES, Fit, Job
from dendrosim.learning.rules import DeepST, Rewiring, checked_rule
from dendrosim.learning.settings import Training
from dendrosim.models.circuit.flat import FlatCircuit, population_seed, readout_of
from dendrosim.models.engine import Engine, announce, engine_for
from dendrosim.models.interface import MOSTLY_TIED, FlatNetwork
from dendrosim.models.stored import model_dataset
from dendrosim.models.training import train_jobs
from dendrosim.network.circuit import Circuit
from dendrosim.network.circuit_state import flatten_circuit
from dendrosim.network.convert import (
    flatten,
    is_placed_by_hand,
    remember,
    require_on_sites,
    wired,
)
from dendrosim.network.either import Either, Flat, ids_of_inputs, write
from dendrosim.network.encoding import Encoding
from dendrosim.network.input_ids import in_order_of, require_order_of
from dendrosim.network.network import Network
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split, Task
from dendrosim.stimuli.trials import Trials
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge, warn

_DEFAULT_PLASTICITY = DeepST()


def train(
    network: Either,
    task: Task | ArrayLike | Spikes,
    labels: ArrayLike | None = None,
    *,
    plasticity: Rewiring | None = _DEFAULT_PLASTICITY,
    seed: int = 0,
    engine: str = "auto",
    device: str = "cpu",
    workers: int | None = None,
    snapshots: Iterable[int] = (),
    progress: bool | None = None,
    callback: Callback | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Train a network in place, and leave it in its state of lowest validation loss.

    A network without synapses is wired first. Otherwise training goes on from the ones it has.

    Parameters
    ----------
    network
        A `Network` with one cell per class, or a `Circuit` whose last population has that.
    task, labels
        A `PCC`, `Synchrony` or `Trials`; or rates over (sample, channel) or `Spikes`, with a label
        for each sample. Cable cells learn from rates at steady state, and from spikes in time.
    plasticity
        A `Rewiring` rule, or None to keep the synapses where they are.
    seed
        Fixes the wiring, the batches and the rewiring.
    engine, device
        ``"auto"`` takes the fused engine where it can, and else ``"torch"``, saying why.
    workers
        The number of threads, by default all cores. It does not change the result.
    snapshots
        Epochs after which to keep the model's state; 0 is before training. Of a circuit, that is
        the last population's.
    progress
        Whether to show a line of progress. By default it appears after two seconds, in a terminal
        or a notebook.
    callback
        Called after each epoch with an object that has its `epoch`, `train_loss`,
        `validation_loss`, `validation_accuracy`, `turnover` and `network`. Return True to stop.
    **settings
        The keys of a protocol's ``training`` section, with the same defaults: `max_epochs`,
        `patience`, `batch_size`, `learning_rate`, `coupling_learning_rate`,
        `mechanism_learning_rate`, `gain_learning_rate`, `weight_decay`, `decay_on`, `clip`,
        `clip_by`, `readout_gain`, `credit`, `count_noise`, `dt`, `readout` and `holding`.

    Returns
    -------
    xarray.Dataset
        The test `accuracy` and `tied_share`, `epochs`, `best_epoch` and `status`; `train_loss`,
        `validation_loss`, `validation_accuracy` and `turnover` over `epoch`; and any snapshots,
        which the analyses take as they take a network.

    Examples
    --------
    >>> from dendrosim import PCC, Cell, Network
    >>> history = train(Network(Cell("binary_depth2"), n_cells=4), PCC(seed=0), max_epochs=200)
    >>> bool(history.accuracy > 0.8)
    True
    """
    if not isinstance(network, Network | Circuit):
        raise DendrosimError(
            "train takes a Network, such as Network(cell, n_cells=4), or a Circuit, "
            f"not {network!r}."
        )
    if isinstance(task, Task) == (labels is not None):
        raise DendrosimError("Give train a task such as PCC(), or else an array and its labels.")
    if not isinstance(task, Task):
        task = Trials(in_order_of(ids_of_inputs(network), task), labels, seed=seed)  # type: ignore[arg-type]
    require_order_of(ids_of_inputs(network), task)
    for name in settings:
        checks.choice("training setting", name, [field.name for field in fields(Training)])
    fit, chosen = fit_network(
        network,
        task.train,
        task.validation,
        Encoding.of(task),
        Training(**settings),
        plasticity,
        seed=seed,
        engine=engine,
        device=device,
        workers=workers,
        snapshots={checks.integer("A snapshot's epoch", epoch) for epoch in snapshots},
        progress=progress,
        callback=callback,
    )
    tied_share = np.nan if fit.diverged else fit.best.tied_share(task.test, chosen)
    arrays = outcome_arrays(fit, chosen, task.test) | {"tied_share": along("", tied_share)}
    history = to_dataset(arrays | with_epochs(curve_arrays(fit)))
    if fit.snapshots:
        history = history.merge(_snapshots(fit.snapshots), compat="override")
    return history.assign_attrs(
        engine=chosen.name, engine_reason=chosen.reason, device=chosen.device, seed=seed
    )


def fit_network(
    network: Either,
    training_split: Split,
    validation_split: Split,
    encoding: Encoding,
    training: Training,
    plasticity: Rewiring | None,
    *,
    seed: int,
    engine: str,
    device: str,
    workers: int | None = None,
    snapshots: Collection[int] = (),
    progress: bool | None = False,
    callback: Callback | None = None,
) -> tuple[Fit[Any], Engine]:
    """The objects change only once training has ended, so an error or Ctrl-C leaves them whole."""
    rule = checked_rule(plasticity)
    require_cell_per_class(network, training_split)
    start = _start(network, training_split.x.shape[1], seed)
    n_slots = max(
        x.section.size for x in (start.networks if isinstance(start, FlatCircuit) else [start])
    )
    chosen = announce(engine_for(start, engine, device, workers))
    limits.require_memory(
        start.training_memory(chosen, n_slots, len(training_split), training.batch_size),
        "Training this network",
        "Use fewer sections, inputs or samples.",
    )
    job = Job(start, training_split, validation_split, seed)
    with watching(training, encoding, progress, callback) as watcher:
        (fit,) = train_jobs(chosen, [job], training, rule, snapshots, watcher=watcher)
    if fit.best_epoch or not fit.diverged:
        write(fit.best, network)
        remember(encoding, network)
    if fit.diverged:
        warn(
            f"Training diverged: the loss was not finite in epoch {len(fit.rows)}. Lower the "
            "learning rate, or rescale the input."
        )
    elif fit.rows and (tied := fit.best.tied_share(validation_split, chosen)) > MOSTLY_TIED:
        warn(
            f"The two highest outputs are equal on {tied:.0%} of the validation samples, so the "
            "accuracy says little about what these cells could learn. They may be saturated or "
            "silent: check the cell's size and parameters, and the scale of the input."
        )
    return fit, chosen


def _start(model: Either, n_channels: int, seed: int) -> Flat:
    def of_population(name: str, network: Network) -> FlatNetwork:
        own_seed = population_seed(list(model), name, seed)  # type: ignore[arg-type]
        return _start_of_network(network, network.n_channels or 0, own_seed)

    if isinstance(model, Circuit):
        return flatten_circuit(model, n_channels, of_population)
    return _start_of_network(model, n_channels, seed)


def _start_of_network(network: Network, n_channels: int, seed: int) -> FlatNetwork:
    if not network.synapses:
        return wired(network, n_channels, seed)
    start = flatten(network, n_channels)
    require_on_sites(start, network)
    if is_placed_by_hand(network) and not network.sites:
        tips = network.cells[0].select("distal")
        if bare := [section.name for section in tips if not section.synapses]:
            warn(
                "Training goes on from the synapses that you placed, and adds none, but these tips "
                f"have none: {abridge(bare)}. To fill the budget, call network.wire() first."
            )
    return start


def outcome_arrays(fit: Fit[Any], engine: Engine, test: Split) -> Arrays:
    accuracy = np.nan if fit.diverged else fit.best.accuracy(test, engine)
    return {
        "accuracy": along("", accuracy),
        "epochs": along("", len(fit.rows)),
        "best_epoch": along("", fit.best_epoch),
        "status": along("", "diverged" if np.isnan(accuracy) else "ok"),
    }


def curve_arrays(fit: Fit[Any]) -> Arrays:
    with np.errstate(over="ignore"):
        curves = fit.curves.T.astype(np.float32)
    return {name: along("epoch", values) for name, values in zip(CURVES, curves, strict=True)}


def with_epochs(curves: Arrays) -> Arrays:
    """Number the epochs, from 1."""
    return curves | {"epoch": along("epoch", 1 + np.arange(curves[CURVES[0]][1].shape[-1]))}


def _snapshots(states: dict[int, Flat]) -> xr.Dataset:
    models = [model_dataset(readout_of(state)) for state in states.values()]
    learned = [name for name in models[0].data_vars if MEANINGS[str(name)].varies_with_seed]
    joined = xr.concat(models, "snapshot", data_vars=learned, coords="minimal", compat="override")
    return joined.assign_coords(to_dataset({"snapshot": along("snapshot", list(states))}).coords)
