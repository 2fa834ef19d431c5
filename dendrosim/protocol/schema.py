"""What a protocol may say. The reference in the docs and the JSON Schema are made from this."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from dendrosim.cells.mechanisms import Poirazi
from dendrosim.learning.budget import DEFAULT_PER_SECTION
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Training
from dendrosim.support import limits


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a number")
    return value


def _folded(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _word_or_off(value: object) -> object:
    return None if value is False or _folded(value) == "none" else _folded(value)


def _listed(value: object) -> object:
    return (
        []
        if value is None or value is False
        else value
        if isinstance(value, list | tuple)
        else [value]
    )


_Numeric, _Word, _OneOrMore = map(BeforeValidator, (_not_a_switch, _folded, _listed))
Whole = Annotated[int, _Numeric]
Count = Annotated[int, Field(ge=1), _Numeric]
NonNegative = Annotated[float, Field(ge=0), _Numeric]
Positive = Annotated[float, Field(gt=0), _Numeric]
Share = Annotated[float, Field(ge=0, le=1), _Numeric]
Names = Annotated[list[str], _OneOrMore]
Auto = Annotated[Literal["auto"], _Word]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, data: object) -> object:
        return (
            {}
            if data is None and not any(f.is_required() for f in cls.model_fields.values())
            else data
        )


class PccKeys(Keys):
    """The paper's task: classes that differ only in which channels co-vary."""

    kind: Annotated[Literal["pcc"], _Word] = "pcc"
    """The kind of stimulus."""
    channels: Count = Field(default=200, le=limits.CHANNELS)
    """Input channels."""
    blocks: Count = 20
    """Blocks of correlated channels. It must divide `channels`."""
    classes: Whole = Field(default=4, ge=2, le=limits.CLASSES)
    """Classes, and so readout cells."""
    r_within: Share = 0.9
    """Correlation inside a block."""
    r_between: Share = 0.3
    """Correlation between blocks, at most `r_within`."""
    samples: Count = Field(default=10_000, le=limits.SAMPLES)
    """Samples in all, split 80/10/10."""


class FileKeys(Keys):
    """Your own trials."""

    kind: Annotated[Literal["file"], _Word] = "file"
    """The kind of stimulus."""
    path: str
    """A .csv, .tsv, .txt, .npz or .nc file, relative to the protocol."""
    label: str | int | None = None
    """The column or array of classes. By default, the one with a name such as label or class."""
    variable: str | None = None
    """The array of samples, if an .npz or netCDF file holds several."""
    ignore: Names = []
    """Columns that are not channels."""
    encoding: str | None = None
    """Of a table that is neither UTF-8 nor UTF-16."""
    rescale: Annotated[Literal["minmax", "rank"] | None, BeforeValidator(_word_or_off)] = None
    """Map each channel onto 0 to 1, fitted on the training split."""
    groups: Count | list[int | str] | list[list[int | str]] | None = None
    """A group per channel, such a list per class, or how many to find. By default found."""


def _stimulus_kind(data: Any) -> object:
    if isinstance(data, dict):
        return str(data.get("kind", "file" if "path" in data else "pcc")).lower()
    return getattr(data, "kind", "pcc")


class PoiraziKeys(Keys):
    """The nonlinearity's parameters."""

    slope: Positive = Poirazi.slope
    """Slope just above the threshold."""
    threshold: Annotated[float, Field(ge=0, lt=1), _Numeric] | Auto = Poirazi.threshold
    """Where amplification starts. `auto` is the expected initial voltage."""


class BudgetKeys(Keys):
    """A number of synapses for each valence."""

    exc: Count
    """Excitatory synapses."""
    inh: Count
    """Inhibitory synapses."""


class MechanismKeys(Keys):
    """A mechanism to insert after `shunting` and `poirazi`."""

    name: str
    """A built-in mechanism, or one of yours that the running script has imported."""
    sections: Names = []
    """Layers, section arrays or sections. By default all."""
    parameters: dict[str, Annotated[float, _Numeric]] = {}
    """Values for the mechanism's parameters."""


class CellKeys(Keys):
    """The cell that each class gets a copy of."""

    morphology: str = "binary_depth2"
    """A shipped name, or a .swc, .asc or .yaml file relative to the protocol."""
    scale: Positive | None = None
    """Micrometres per unit of that file. By default its header's unit, or 1."""
    axon: bool = False
    """Keep the axon of a reconstruction."""
    shunting: bool = True
    """Divisive inhibition; off makes it subtractive."""
    poirazi: bool | PoiraziKeys = True
    """The NMDA-like nonlinearity."""
    mechanisms: Annotated[list[MechanismKeys], _OneOrMore] = []
    """Further mechanisms, or other parameters for some sections."""
    synapses_per_section: Count | BudgetKeys = DEFAULT_PER_SECTION
    """The budget per valence, as a mean over sections."""
    synapses_per_cell: Count | BudgetKeys | None = None
    """The budget per valence, as a total. It takes the place of `synapses_per_section`."""
    coupling: Positive | Auto = "auto"
    """Initial coupling. `auto` is a section's expected total conductance."""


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
    """Rewire after every step; off freezes the random wiring."""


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
    decay_on: Annotated[Literal["weight", "theta"], _Word] = Training.decay_on
    """Shrink the weight itself, or put an L2 penalty on its parameter inside Adam."""
    clip: Positive = Training.clip
    """The limit on gradients."""
    clip_by: Annotated[Literal["value", "norm"], _Word] = Training.clip_by
    """Limit each gradient's value, or one model's whole norm."""
    readout_gain: Positive | Annotated[Literal["learned"], _Word] = Training.readout_gain
    """The factor from somatic output to logit."""


class Settings(Keys):
    """All that decides a model, but for its seed. A sweep varies these keys."""

    stimulus: Annotated[
        Annotated[PccKeys, Tag("pcc")] | Annotated[FileKeys, Tag("file")],
        Discriminator(_stimulus_kind),
    ] = PccKeys()
    """What the cells see."""
    cell: CellKeys = CellKeys()
    """The cell."""
    plasticity: PlasticityKeys = PlasticityKeys()
    """Rewiring."""
    training: TrainingKeys = TrainingKeys()
    """Learning."""


LesionKind = Literal[
    "shuffle_weights",
    "shuffle_section_weights",
    "shuffle_connectivity",
    "shuffle_both",
    "swap_within_block",
    "swap_across_blocks",
    "relabel_blocks",
    "silence",
    "block",
]


class LesionKeys(Keys):
    """A lesion of each trained model. Lists give every combination."""

    kind: Annotated[list[Annotated[LesionKind, _Word]], Field(min_length=1), _OneOrMore]
    """What is done."""
    valence: Annotated[
        list[Annotated[Literal["exc", "inh", "both"], _Word]], Field(min_length=1), _OneOrMore
    ] = ["both"]
    """Which synapses it is done to."""
    fraction: Annotated[list[Share], _OneOrMore] = []
    """The share of those synapses, or of blocks to relabel: by default all, and half for a swap."""
    sections: Names = []
    """Layers, section arrays or sections that it is confined to. By default all."""
    mechanism: str | None = None
    """What `block` removes. By default poirazi."""
    repeats: Count = Field(default=1, le=limits.LESIONS)
    """Random draws per model."""


Quantity = Annotated[Literal["g_exc", "g_inh", "v_inf", "v_out"], _Word]


class RecordingKeys(Keys):
    """What to record from each trained model, on test samples."""

    variables: Annotated[list[Quantity], Field(min_length=1), _OneOrMore] = [
        "g_exc",
        "g_inh",
        "v_inf",
        "v_out",
    ]
    """The quantities."""
    sections: Names = []
    """Layers, section arrays or sections. By default all."""
    samples_per_class: Count = 100
    """The most samples to take of each class."""


Seed = Annotated[int, Field(ge=0, le=limits.SEED), _Numeric]
Baseline = Annotated[
    Literal[
        "lda",
        "qda",
        "qda_z",
        "mlp1",
        "mlp2",
        "sparse_mlp",
        "masked_mlp",
        "mlp1_raw",
        "mlp2_raw",
        "sparse_mlp_raw",
        "masked_mlp_raw",
    ],
    _Word,
]
Analysis = Annotated[Literal["connectivity", "clustering", "placement", "ei", "stimulus"], _Word]


class Protocol(Settings):
    """A study. Every key is optional."""

    name: str | None = None
    """By default the file's stem."""
    description: str = ""
    """A sentence for the report."""
    seeds: (
        Annotated[int, Field(ge=1, le=limits.MODELS), _Numeric]
        | Annotated[list[Seed], Field(min_length=1)]
    ) = 1
    """How many seeds, counted from 0; or a list of them."""
    conditions: dict[str, dict[str, Any] | None] | None = None
    """Names, each with the dotted keys in which that condition differs. A sweep multiplies them."""
    sweep: dict[str, Any] | None = None
    """Dotted keys of the four sections above, each with a list. Conditions are their product."""
    baselines: Annotated[list[Baseline], _OneOrMore] = []
    """Classifiers to compare with. `qda_z` gets PCC's Gaussian variables, and `_raw` ones rates."""
    lesions: Annotated[list[LesionKeys], _OneOrMore] = []
    """Lesions to test."""
    analyses: Annotated[list[Analysis], _OneOrMore] = ["connectivity", "clustering", "ei"]
    """Analyses of each trained model."""
    recordings: bool | RecordingKeys = False
    """Keep each section's activity, sample by sample."""
    experiments: Annotated[list[str | dict[str, Any]], _OneOrMore] = []
    """Protocols to run as one, by name, path or in place. Keys given here hold for each of them."""
    claims: bool = False
    """Test the paper's claims against the results."""
