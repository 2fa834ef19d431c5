"""The keys of a protocol's `cell`."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from dendrosim.cells.mechanisms import Poirazi
from dendrosim.cells.settings import CableSettings
from dendrosim.learning.budget import DEFAULT_PER_SECTION
from dendrosim.models.circuit.sources import INPUT, Output
from dendrosim.protocol.keys import (
    Auto,
    Count,
    Keys,
    Names,
    NonNegative,
    Number,
    Numeric,
    OneOrMore,
    Positive,
    Whole,
    Word,
)
from dendrosim.support import limits

_RANGE = re.compile(r"\s*(\d{1,9})\s*[-–]\s*(\d{1,9})\s*")


class PoiraziKeys(Keys):
    """The nonlinearity's parameters."""

    slope: Positive = Poirazi.slope
    """Slope just above the threshold."""
    threshold: Annotated[float, Field(ge=0, lt=1), Numeric] | Auto = Poirazi.threshold
    """Where amplification starts. `auto` is the expected initial voltage."""


class BudgetKeys(Keys):
    """A number of synapses for each valence."""

    exc: Annotated[Whole, Field(ge=0)]
    """Excitatory synapses."""
    inh: Annotated[Whole, Field(ge=0)]
    """Inhibitory synapses."""


class MechanismKeys(Keys):
    """A mechanism to insert after `shunting` and `poirazi`, or an ion channel of a cable."""

    name: str
    """A built-in one such as hh, the set `cortical`, one from `mechanism_files`, or one
    that your script has imported."""
    sections: Names = []
    """Layers, section arrays or sections. By default all."""
    parameters: dict[str, Annotated[float, Numeric]] = {}
    """Values for the mechanism's parameters."""


def _channel_range(item: object) -> list[object]:
    if not isinstance(item, str) or not (written := _RANGE.fullmatch(item)):
        return [item]
    first, last = map(int, written.groups())
    if not first <= last < limits.CHANNELS:
        raise ValueError(f"a range from low to high, below {limits.CHANNELS:,}")
    return list(range(first, last + 1))


def _channels(value: object) -> object:
    if value is None:
        return None
    listed = value if isinstance(value, list) else [value]
    return [channel for item in listed for channel in _channel_range(item)]


class AllowedKeys(Keys):
    """Where one valence may have synapses."""

    sections: Names = []
    """Layers, section arrays or sections. By default all."""
    channels: Annotated[list[Whole] | None, BeforeValidator(_channels)] = None
    """Inputs, or ranges such as 100-199. By default all."""


class SitesKeys(Keys):
    """Where synapses may be."""

    exc: AllowedKeys = AllowedKeys()
    """For excitation."""
    inh: AllowedKeys = AllowedKeys()
    """For inhibition."""


class ReceptorKeys(Keys):
    """A receptor's parameters. Each is by default that of the receptor's class."""

    rise: Positive | None = None
    """Time constant in ms."""
    decay: Positive | None = None
    """Time constant in ms."""
    gmax: NonNegative | None = None
    """Peak conductance in µS after one spike, at weight 1."""
    e: Number | None = None
    """Reversal potential in mV."""


class NmdaKeys(ReceptorKeys):
    """The NMDA receptor's parameters. Each is by default that of the class."""

    mg: NonNegative | None = None
    """Magnesium in mM."""
    steepness: NonNegative | None = None
    """Of the block, per mV."""


class CellKeys(Keys):
    """The cell that each class gets a copy of."""

    model: Annotated[Literal["dendrinet", "cable"], Word] = "dendrinet"
    """The paper's model, or the cable. A saved cell has its own."""
    morphology: str = "binary_depth2"
    """A shipped name, or a .swc, .asc, .h5 or .yaml file relative to the protocol. Or a .nc file
    from `Cell.save`: that cell without its synapses and clamps, changed only by the keys given."""
    scale: Positive | None = None
    """Micrometres per unit of that file. By default its header's unit, or 1."""
    axon: bool = False
    """Keep the axon of a reconstruction."""
    types: dict[str, Annotated[str, Word]] = {}
    """What the point types of a reconstruction mean, such as `{7: apic}`."""
    shunting: bool = True
    """Paper's model: divisive inhibition; off makes it subtractive."""
    poirazi: bool | PoiraziKeys = True
    """Paper's model: the NMDA-like nonlinearity."""
    mechanism_files: Names = []
    """.mod files, folders of them, and Python files, whose mechanisms can then be named. A Python
    file is run, also by `dendrosim check`, so name only one that you trust."""
    mechanisms: Annotated[list[MechanismKeys], OneOrMore] = []
    """Further mechanisms, or other parameters for some sections."""
    synapses_per_section: Count | BudgetKeys = DEFAULT_PER_SECTION
    """The budget per valence, as a mean over sections."""
    synapses_per_cell: Count | BudgetKeys | None = None
    """The budget per valence, as a total. It takes the place of `synapses_per_section`."""
    coupling: Positive | Auto = "auto"
    """Paper's model: initial coupling. `auto` is a section's expected total conductance."""
    sites: SitesKeys = SitesKeys()
    """The sections and inputs that each valence is confined to."""
    synapses: str | None = None
    """A synapse table to start from, in place of a budget and random wiring."""
    Ra: Positive = CableSettings.Ra
    """Cable: axial resistivity in Ω·cm."""
    cm: Positive = CableSettings.cm
    """Cable: membrane capacitance in µF/cm²."""
    stretch: Positive = 1.0
    """Cable: a factor on the length of every section but the soma. Diameters stay."""
    celsius: Number = CableSettings.celsius
    """Cable: temperature."""
    max_segment_length: Positive | None = None
    """Cable: the longest segment in µm; 20 by default."""
    d_lambda: Positive | None = None
    """Cable: the longest segment in length constants at 100 Hz, in place of the former."""
    max_rate: Positive = CableSettings.max_rate
    """Cable: the firing rate in Hz that an input of 1 stands for."""
    ampa: bool | ReceptorKeys = True
    """Cable: the fast receptor of excitatory synapses."""
    nmda: bool | NmdaKeys = True
    """Cable: their slow, voltage-dependent receptor."""
    gaba: bool | ReceptorKeys = True
    """Cable: the receptor of inhibitory synapses."""

    @property
    def is_saved(self) -> bool:
        return self.morphology.lower().endswith(".nc")


Populations = Annotated[list[str], OneOrMore]


class SourcesKeys(Keys):
    """What each valence draws on: input, the name of a hidden population, or a list of these."""

    exc: Populations = [INPUT]
    """For excitation."""
    inh: Populations = [INPUT]
    """For inhibition."""


class PopulationKeys(Keys):
    """A hidden population."""

    n_cells: Count = Field(le=limits.CLASSES)
    """Its size."""
    cell: CellKeys = CellKeys()
    """Its cell, with the same keys as the protocol's `cell`."""
    sources: SourcesKeys = SourcesKeys()
    """The input, or populations that are listed before it."""
    frozen: bool = False
    """Keep its random wiring and its weights."""
    threshold: Number = Output.threshold
    """Cable: the soma's voltage in mV at which the rate is 0.5."""
    width: Positive = Output.width
    """Cable: the width in mV of the sigmoid from that voltage to the rate."""


class CircuitKeys(Keys):
    """Hidden populations, which feed the cells of `cell`. Those are the population "readout"."""

    hidden: dict[str, PopulationKeys] = {}
    """By name, each after its sources."""
    sources: SourcesKeys = SourcesKeys()
    """Of the readout."""
    frozen: bool = False
    """Keep the readout as it starts."""


CABLE_SETTINGS = ("Ra", "cm", "celsius", "max_segment_length", "d_lambda", "max_rate")
ONLY_IN = {
    "dendrinet": ("shunting", "poirazi", "coupling"),
    "cable": (*CABLE_SETTINGS, "stretch", "ampa", "nmda", "gaba"),
}
"""By model: the keys of `cell` that the other one refuses."""
