"""Figures of the stimulus and of the model's equations."""

from collections.abc import Iterator

import numpy as np

from dendrosim import analysis
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.figures import plot_matrix, plot_raster
from dendrosim.figures.style import GREY, PALETTE, plain_text
from dendrosim.report.view import Drawn, View, new_figure
from dendrosim.stimuli.spikes import Spikes


def stimulus(view: View) -> Iterator[Drawn]:
    if not view.has("example", "stimulus") or not (view.group("/")["status"] == "ok").any():
        return
    example = view.results["example"].to_dataset()
    if not np.ptp(example["x"].values):  # Equal counts of spikes have no correlations to show.
        return
    labels, block = example["label"].values, example["block"].values
    figure = new_figure(11.6, 6.2)
    top, bottom = np.array(figure.subfigures(2))
    for ax, label in zip(top.subplots(1, len(labels), sharey=True), labels, strict=True):
        order = np.argsort(block[0], kind="stable")
        matrix = example["channel_correlation"].sel(label=label)[order, order]
        matrix = matrix.assign_coords({dim: np.arange(len(order)) for dim in matrix.dims})
        plot_matrix(
            matrix, colorbar=label == labels[-1], vmin=min(0, float(matrix.min())), vmax=1, ax=ax
        )
        ax.set(title=f"class {plain_text(label)}", xlabel="input (sorted)", ylabel="input (sorted)")
        ax.label_outer()
    *pairs, similarity = bottom.subplots(1, 3)
    for index, ax in enumerate(pairs):
        contrast = (
            example["channel_correlation"][index] - example["channel_correlation"][1 - index]
        ).values
        a, b = np.unravel_index(contrast.argmax(), contrast.shape)
        for label, colour in zip(labels[:2], PALETTE, strict=False):
            x = example["x"].values[example["sample_label"] == label]
            r = float(example["channel_correlation"].sel(label=label)[a, b])
            ax.plot(
                x[:, a],
                x[:, b],
                ".",
                ms=3,
                color=colour,
                label=f"class {plain_text(label)}\nr = {r:.2f}",
            )
        ax.set(xlabel=f"rate of input {a}", ylabel=f"rate of input {b}", box_aspect=1)
        ax.legend(
            loc="upper left", bbox_to_anchor=(1, 1), markerscale=3, handletextpad=0, borderaxespad=0
        )
    jaccard = view.group("stimulus")["jaccard"].isel(condition=0).mean("seed")
    plot_matrix(jaccard.assign_attrs(long_name="Jaccard similarity"), vmin=0, vmax=1, ax=similarity)
    yield Drawn(
        "stimulus",
        "The stimulus",
        "Top: correlations between inputs in the first seed's training samples, with inputs "
        "sorted by the first class's blocks. Bottom: the pairs of inputs whose correlation "
        "differs most between two classes, and the overlap between the classes' sets of "
        "within-block pairs, averaged over seeds.",
        figure,
    )


def input_spikes(view: View) -> Iterator[Drawn]:
    example = view.results.children.get("example")
    if example is None or "spike_time" not in example or not view.has_first_condition:
        return
    block = example.dataset["block"]
    spikes = Spikes(
        *(example.dataset[f"spike_{name}"].values for name in ("trial", "channel", "time")),
        duration=example["duration"].item(),
        n_trials=block.sizes["label"],
        n_channels=block.sizes["channel"],
        unit="ms",
    )
    figure = new_figure(10, 3.8)
    for trial, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        plot_raster(spikes, block, trial=trial, ax=ax).label_outer()
        ax.set_title(f"A trial of class {plain_text(block['label'].values[trial])}")
    caption = (
        "The input of the run's first condition and seed. In both panels the inputs are sorted "
        "and coloured by the blocks of the first class."
    )
    yield Drawn("input_spikes", "The input spikes", caption, figure)


def nonlinearities(view: View) -> Iterator[Drawn]:
    model = view.group("model").isel(condition=0, seed=0)
    if "stimulus" not in view.measures or "poirazi.slope" not in model.get(
        "parameter", np.array([])
    ):
        return
    values = model["mechanism_parameter"].sel(parameter=["poirazi.slope", "poirazi.threshold"])
    values = values.isel(cell=0).dropna("section")
    if not values.size:
        return
    transfer = analysis.transfer_function(Poirazi(*values.values[:, -1].tolist()))
    figure = new_figure(11, 3.1)
    curve, *surfaces = figure.subplots(1, 3)
    curve.plot(transfer["v"], transfer["v"], ls="--", color=GREY, lw=0.8, label="without it")
    curve.legend(loc="lower right")
    curve.plot(transfer["v"], transfer["curve"], color=PALETTE[0], lw=2)
    curve.set(
        xlabel="steady-state voltage", ylabel="output", title="Poirazi nonlinearity", box_aspect=1
    )
    for ax, name, title in zip(
        surfaces, ("v_inf", "v_out"), ("Shunting", "Both in turn"), strict=True
    ):
        plot_matrix(transfer[name], vmin=0, vmax=1, ax=ax).set_title(title)
    yield Drawn(
        "nonlinearities",
        "What one section computes",
        "The equations, for a section without children. Conductances are relative to the leak, "
        "and voltages to the excitatory reversal potential.",
        figure,
    )
