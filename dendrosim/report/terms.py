"""The words that a report uses, and what they mean."""

import re
from typing import NamedTuple


class Term(NamedTuple):
    name: str
    pattern: str
    """The term is defined on a page whose text matches this."""
    meaning: str


TERMS = (
    Term("Accuracy", "accuracy", "The share of held-out test samples that get their own class."),
    Term(
        "Seed",
        "seed",
        "One repeat of the whole experiment, with its own random wiring and order of samples.",
    ),
    Term("Condition", "condition", "One combination of the settings that the run varies."),
    Term("Epoch", "epoch|learning curves", "One pass through the training samples."),
    Term("Input", "input|block", "A presynaptic neuron, or a feature of the data."),
    Term(
        "Block",
        r"\bblocks?\b",
        "A group of inputs that are active together. Each class may group them differently.",
    ),
    Term(
        "Preferred class",
        "preferred",
        "A network has one cell per class, and answers with the class of the cell that responds "
        "most. That class is the cell's preferred one.",
    ),
    Term(
        "Section",
        r"section|distal|\btips?\b",
        "The soma, or an unbranched stretch of dendrite. Tips are called distal however near they "
        "are, and the other dendrites proximal.",
    ),
    Term(
        "Cluster",
        "cluster",
        "Synapses from one block that share a section, or lie close together on a cable.",
    ),
    Term(
        "Normalized entropy",
        "entropy",
        "How evenly a section's weight spreads over the blocks, relative to random wiring with the "
        "same weights. 1 is random, and 0 is a single block.",
    ),
    Term("Path distance", "path distance", "The distance between two places along the dendrites."),
    Term(
        "Length scale, λ",
        "length scale",
        "The distance over which the excess of pairs from one block falls by a factor of e. It is "
        "given only where a shuffle test finds an excess, at p ≤ 0.01, of 0.1 or more.",
    ),
    Term(
        "Population",
        "population",
        "Cells of one kind in a circuit. The last population, the readout, has a cell per class. "
        "The others are hidden, and a frozen one keeps its random wiring and weights.",
    ),
    Term("Pool", r"\bpools?\b", "A source of inhibition: the mean of some random inputs."),
    Term(
        "Cable",
        "cable",
        "The model in which current flows both ways along dendrites of real lengths and widths.",
    ),
    Term(
        "NMDA",
        "nmda",
        "A receptor that opens further as the membrane depolarizes, so that neighbouring inputs "
        "amplify each other.",
    ),
    Term(
        "Shunting",
        "shunting",
        "Inhibition that divides a section's voltage, where it would otherwise subtract from it.",
    ),
    Term(
        "Poirazi nonlinearity",
        "poirazi",
        "A section's boost of voltages above a threshold. It stands for a dendritic spike.",
    ),
    Term(
        "Rewiring, DeepST",
        "deepst|rewir|learning curves",
        "During training, a synapse whose weight falls to zero is replaced by a new one elsewhere. "
        "DeepST is the paper's rule, which draws the new site at random.",
    ),
    Term("Gain", r"\bgain\b", "The factor from a soma's response to its class's score."),
    Term("Jitter", "jitter", "The standard deviation of a spike's time about that of its block."),
    Term(
        "Lesion",
        "lesion|swap",
        "A change to a trained network, after which it is tested again without more training.",
    ),
    Term(
        "Baseline",
        r"baseline|\b(lda|qda|mlp)\b",
        "A standard classifier on the same samples: linear or quadratic discriminant analysis "
        "(LDA, QDA), or a multilayer perceptron (MLP).",
    ),
)


def terms_in(text: str) -> list[Term]:
    return [term for term in TERMS if re.search(term.pattern, text, re.IGNORECASE)]
