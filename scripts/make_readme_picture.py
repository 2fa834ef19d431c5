"""Train a cable cell, and draw the README's picture of it.

Usage: python scripts/make_readme_picture.py
"""

from pathlib import Path

import matplotlib.pyplot as plt

from dendrosim import PCC, Cell, Network, analysis, figures, train
from dendrosim.figures.style import RC

PICTURE = Path(__file__).parent.parent / "docs" / "figures" / "trained-cable-cell.png"

task = PCC(seed=0)
network = Network(Cell("pyramidal", model="cable"), n_cells=4, synapses_per_cell=400)
untrained = network.wire(task.n_channels, seed=0).copy()
history = train(network, task, seed=0, max_epochs=100)
largest = network.synapse_table().query("cell == 0").weight.quantile(0.98)

plt.style.use(RC)
figure = plt.figure(figsize=(11.5, 5.2), layout="constrained")
axes = figure.subplot_mosaic(
    [["before", "inh", "exc", "accuracy"], ["before", "inh", "exc", "pairs"]],
    width_ratios=[1, 1, 1, 1.45],
    height_ratios=[1, 1.7],
)
for name, model, valence, title in (
    ("before", untrained, None, "Before training"),
    ("inh", network, "inh", "After: inhibition"),
    ("exc", network, "exc", "After: excitation"),
):
    ax = axes[name]
    figures.plot_synapses(
        model, task, valence=valence, largest_weight=largest, legend=name == "before", ax=ax
    )
    ax.set_title(title, size=12)
figures.plot_curves(
    history.validation_accuracy,
    "epoch",
    reference=1 / task.n_classes,
    reference_label="chance",
    ax=axes["accuracy"],
).set(ylim=(0, 1.02), xlim=(0, None))
figures.plot_spatial_clustering(analysis.spatial_clustering(network, task), ax=axes["pairs"])
axes["pairs"].set_ylabel("share of pairs from one block,\nby weight")
for text in axes["pairs"].get_legend().get_texts():
    text.set_text(text.get_text().partition(",")[0])
figure.savefig(PICTURE, dpi=130, bbox_inches="tight", metadata={"Software": None})
print(f"{PICTURE}: test accuracy {history.accuracy:.3f}")
