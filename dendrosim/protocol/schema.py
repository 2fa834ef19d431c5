"""What a protocol may say. The reference in the docs and the JSON Schema are made from this."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Credit, Training
from dendrosim.protocol.cell_keys import CellKeys, CircuitKeys
from dendrosim.protocol.keys import (
    Count,
    Keys,
    Names,
    NonNegative,
    Numeric,
    OneOrMore,
    Positive,
    Share,
    Whole,
    Word,
    WordOrOff,
)
from dendrosim.protocol.simulation_keys import SimulationKeys
from dendrosim.protocol.stimulus_keys import PccKeys, StimulusKeys
from dendrosim.support import limits


class DeepSTKeys(Keys):
    """The rewiring rule's parameters."""

    threshold: NonNegative = DeepST.threshold
    """Prune where weight plus noise is at or below this."""
    noise: NonNegative = DeepST.noise
    """Standard deviation of the noise in that test."""
    new_weight: Positive = DeepST.new_weight
    """Weight of a regrown synapse."""


class PlasticityKeys(Keys):
    """Structural plasticity."""

    deepst: bool | DeepSTKeys = True
    """Rewire after every step; off freezes the random wiring, unless `rule` names another."""
    rule: bool | str = "deepst"
    """deepst, guided_regrowth, off, or a `Rewiring` class that the running script has imported."""
    parameters: dict[str, Any] = {}
    """Values for that rule's parameters, such as `interval`."""


class TrainingKeys(Keys):
    """The optimizer and the stopping rule."""

    max_epochs: Whole = Field(default=Training.max_epochs, ge=0, le=limits.EPOCHS)
    """The most epochs to train."""
    patience: Count = Training.patience
    """Stop after this many epochs without a better validation loss."""
    batch_size: Count = Field(default=Training.batch_size, le=limits.SAMPLES)
    """Samples per step."""
    learning_rate: NonNegative = Training.learning_rate
    """Adam's rate for synapses."""
    coupling_learning_rate: NonNegative = Training.coupling_learning_rate
    """Adam's rate for couplings."""
    mechanism_learning_rate: NonNegative = Training.mechanism_learning_rate
    """Adam's rate for the trainable parameters of your mechanisms."""
    gain_learning_rate: NonNegative = Training.gain_learning_rate
    """Adam's rate for a learned readout gain."""
    weight_decay: NonNegative = Training.weight_decay
    """Decay of weights and couplings."""
    decay_on: Annotated[Literal["weight", "theta"], Word] = Training.decay_on
    """Shrink the weight itself, or put an L2 penalty on its parameter inside Adam."""
    clip: Positive = Training.clip
    """The limit on gradients."""
    clip_by: Annotated[Literal["value", "norm"], Word] = Training.clip_by
    """Limit each gradient's value, or one model's whole norm."""
    readout_gain: Positive | Annotated[Literal["learned"], Word] = Training.readout_gain
    """The factor from somatic output to logit."""
    credit: Annotated[Credit, Word] = Training.credit
    """Backpropagate the error, or broadcast it; `branch` multiplies it by each section's slope."""
    count_noise: Annotated[Positive | None, WordOrOff] = None
    """Cable, at steady state: learn from Poisson counts with this mean for an input of 1."""
    dt: Positive | None = None
    """Cable, in time: the time step in ms. By default 1, or 0.025 with gated ion channels."""
    readout: Annotated[Literal["voltage", "current"], Word] = Training.readout
    """Cable, at steady state: the soma's voltage, or the current into a clamped soma."""
    holding: Annotated[float, Field(ge=-200, le=200)] | None = None
    """The voltage of that clamp in mV. By default −60."""


class Settings(Keys):
    """All that decides a model, but for its seed. A sweep varies these keys."""

    stimulus: StimulusKeys = PccKeys()
    """What the cells see."""
    cell: CellKeys = CellKeys()
    """The cell."""
    circuit: CircuitKeys = CircuitKeys()
    """Hidden populations."""
    plasticity: PlasticityKeys = PlasticityKeys()
    """Rewiring."""
    training: TrainingKeys = TrainingKeys()
    """Learning."""
    simulation: SimulationKeys | None = None
    """Run the cell in time, in place of training it. `cell.model` is then `cable` by default."""

    @model_validator(mode="before")
    @classmethod
    def _simulations_are_of_cables(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("simulation") is not None:
            cell = data.get("cell") or {}
            return data | {"cell": {"model": "cable"} | cell} if isinstance(cell, dict) else data
        return data


LesionKind = Literal[
    "shuffle_weights",
    "shuffle_section_weights",
    "shuffle_connectivity",
    "shuffle_both",
    "shuffle_position",
    "swap_within_block",
    "swap_across_blocks",
    "relabel_blocks",
    "silence",
    "block",
    "silence_cells",
]


class LesionKeys(Keys):
    """A lesion of each trained model. Lists give every combination."""

    kind: Annotated[list[Annotated[LesionKind, Word]], Field(min_length=1), OneOrMore]
    """What is done."""
    valence: Annotated[
        list[Annotated[Literal["exc", "inh", "both"], Word]], Field(min_length=1), OneOrMore
    ] = ["both"]
    """Which synapses it is done to."""
    fraction: Annotated[list[Share], OneOrMore] = []
    """The share of those synapses, or of blocks to relabel: by default all, and half for a swap."""
    sections: Names = []
    """Layers, section arrays or sections that it is confined to. By default all."""
    mechanism: str | None = None
    """What `block` removes. By default poirazi, or in a cable nmda."""
    population: str | None = None
    """Of a circuit. By default the readout. Conditions without it pass this lesion over."""
    repeats: Count = Field(default=1, le=limits.LESIONS)
    """Random draws per model."""


Quantity = Annotated[Literal["g_exc", "g_inh", "v_inf", "v_out", "v"], Word]


class RecordingKeys(Keys):
    """What to record from each trained model, on test samples."""

    variables: Annotated[list[Quantity], Field(min_length=1), OneOrMore] = [
        "g_exc",
        "g_inh",
        "v_inf",
        "v_out",
    ]
    """The quantities. A cable has `v` in place of the last two."""
    sections: Names = []
    """Layers, section arrays or sections. By default all, or in time the soma."""
    samples_per_class: Count = 100
    """The most samples to take of each class."""


class ReplayKeys(Keys):
    """Test each trained cable cell in time, on Poisson spikes drawn from the test samples."""

    rates: Annotated[list[Positive], Field(min_length=1, max_length=100), OneOrMore] = [40.0]
    """Firing rates in Hz for an input of 1. Weights are scaled to keep the mean conductance."""
    duration: Positive = 600.0
    """Of a trial, in ms."""
    dt: Positive | None = None
    """The time step in ms. By default that of the training, or else 1."""
    samples_per_class: Count = 100
    """The most samples to take of each class."""


Seed = Annotated[int, Field(ge=0, le=limits.SEED), Numeric]
Baseline = Annotated[
    Literal[
        "lda",
        "qda",
        "qda_z",
        "mlp1",
        "mlp2",
        "sparse_mlp",
        "masked_mlp",
        "sparse_mlp_raw",
        "masked_mlp_raw",
    ],
    Word,
]
Analysis = Annotated[
    Literal[
        "connectivity",
        "clustering",
        "placement",
        "ei",
        "stimulus",
        "spatial_clustering",
        "redrawn_times",
        "tuning",
    ],
    Word,
]


class Protocol(Settings):
    """A study. Every key is optional."""

    name: str | None = None
    """By default the file's stem."""
    description: str = ""
    """A sentence for the report."""
    seeds: (
        Annotated[int, Field(ge=1, le=limits.MODELS), Numeric]
        | Annotated[list[Seed], Field(min_length=1)]
    ) = 1
    """How many seeds, counted from 0; or a list of them."""
    conditions: dict[str, dict[str, Any] | None] | None = None
    """Names, each with the dotted keys in which that condition differs. A sweep multiplies them."""
    sweep: dict[str, Any] | None = None
    """Dotted keys of the sections above, each with a list. Conditions are their product."""
    baselines: Annotated[list[Baseline], OneOrMore] = []
    """Classifiers to compare with. `qda_z` gets PCC's Gaussian variables, and `_raw` ones rates."""
    lesions: Annotated[list[LesionKeys], OneOrMore] = []
    """Lesions to test."""
    analyses: Annotated[list[Analysis], OneOrMore] = ["connectivity", "clustering", "ei"]
    """Analyses of each trained model."""
    recordings: bool | RecordingKeys = False
    """Keep each section's activity, sample by sample."""
    replay: bool | ReplayKeys = False
    """Measure the accuracy of cable cells on spikes."""
    experiments: Annotated[list[str | dict[str, Any]], OneOrMore] = []
    """Protocols to run as one, by name, path or in place. Keys given here hold for each of them."""
    claims: bool | Annotated[Literal["space", "inhibition"], Word] = False
    """Test the paper's claims against the results; or those of `space` or `inhibition`."""
