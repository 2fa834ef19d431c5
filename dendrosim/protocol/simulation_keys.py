"""The keys of a protocol's `simulation`."""

from typing import Annotated, Literal

from pydantic import Field

from dendrosim.protocol.keys import (
    Count,
    Keys,
    Names,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Word,
)
from dendrosim.support import limits

PerTrial = Number | Annotated[list[Number], Field(min_length=1)]


class CurrentClampKeys(Keys):
    """A step of current, as `IClamp`."""

    at: str | None = None
    """A location such as dend[3](0.7), or a section for its middle. By default the soma."""
    delay: NonNegative = 0.0
    """When the step starts, in ms."""
    dur: NonNegative | None = None
    """How long it lasts, in ms. By default to the end."""
    amp: PerTrial
    """In nA. A list gives one trial for each entry."""


class VoltageClampKeys(Keys):
    """Up to three voltages in turn, as `SEClamp`. Its current is recorded as `i_seclamp`."""

    at: str | None = None
    """As for a current clamp."""
    amp1: PerTrial
    """The first level in mV. A list gives one trial for each entry."""
    dur1: NonNegative | None = None
    """How long it is held, in ms. By default to the end."""
    amp2: PerTrial = 0.0
    """The second level."""
    dur2: NonNegative = 0.0
    """How long that is held."""
    amp3: PerTrial = 0.0
    """The third level."""
    dur3: NonNegative = 0.0
    """How long that is held."""
    rs: Positive = 1.0
    """The series resistance in MΩ."""


class SynapseKeys(Keys):
    """A synapse with its own input spikes, which are the same in every trial."""

    at: str
    """As for a current clamp."""
    times: Annotated[list[NonNegative], OneOrMore]
    """Of the spikes, in ms."""
    valence: Annotated[Literal["exc", "inh"], Word] = "exc"
    """Excitatory or inhibitory."""
    weight: NonNegative = 1.0
    """Its weight."""
    receptors: str = ""
    """Such as `gaba(decay=150, e=-95)`. By default the cell's for that valence."""


class SpikeTableKeys(Keys):
    """Input spikes from a file."""

    path: str
    """A table with the columns trial, channel and time, relative to the protocol."""
    unit: Annotated[Literal["ms", "s", "us"], Word] | None = None
    """Of its times. By default the one in the column's name, or else ms."""


class PoissonInputKeys(Keys):
    """Inputs that fire independently. The spikes differ from seed to seed."""

    rate: NonNegative
    """Of each input, in Hz."""
    inputs: Count | None = Field(default=None, le=limits.CHANNELS)
    """Their number. By default as many as the cell's synapses use, or else 200."""
    trials: Count = Field(default=1, le=limits.SAMPLES)
    """Trials with different spikes."""


class SimulationKeys(Keys):
    """Run one cable cell in time, and train nothing."""

    duration: Positive
    """In ms."""
    dt: Positive = 0.025
    """The time step in ms."""
    v_init: Number | Annotated[Literal["rest"], Word] = "rest"
    """The voltage at time 0 in mV, or the cell's resting state."""
    current_clamp: Annotated[list[CurrentClampKeys], OneOrMore] = []
    """One or several."""
    voltage_clamp: Annotated[list[VoltageClampKeys], OneOrMore] = []
    """One or several."""
    synapses: Annotated[list[SynapseKeys], OneOrMore] = []
    """Synapses with their spike times."""
    spikes: SpikeTableKeys | None = None
    """In place of those: spikes for `cell.synapses`, or else for a random wiring of the budget."""
    poisson: PoissonInputKeys | None = None
    """In place of a file of spikes."""
    values: dict[str, PerTrial] = {}
    """Parameters to set, named as in `vary`, such as `soma.gnabar_hh`. A list gives trials."""
    factors: dict[str, PerTrial] = {}
    """Likewise, to multiply."""
    record: Names = []
    """Locations, or names such as apic or all. The soma and the clamps are always recorded."""
    variables: Names = []
    """What to record besides the voltage and the spike times, such as cai or i_nmda."""
    record_every: Positive | None = None
    """In ms. By default every step."""
    spike_threshold: Number = 0.0
    """In mV."""
    dtype: Annotated[Literal["float32", "float64"], Word] | None = None
    """By default that of the engine."""
