"""The keys of a protocol's `stimulus`."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from dendrosim.protocol.keys import (
    Count,
    Keys,
    Names,
    NonNegative,
    Positive,
    Share,
    Whole,
    Word,
    WordOrOff,
)
from dendrosim.stimuli.spikes import MAX_RATE
from dendrosim.support import limits

Groups = Count | list[int | str] | list[list[int | str]] | None


class PoissonKeys(Keys):
    """How rates become spikes."""

    duration: Positive = 600.0
    """Of a trial, in ms."""
    max_rate: Positive = MAX_RATE
    """The firing rate in Hz for an input of 1."""


class PoolKeys(Keys):
    """The pooled inputs that inhibition is confined to. Excitation keeps the single inputs."""

    count: Count = 20
    """The number of pools."""
    size: Count = 100
    """Each pool is the mean of this many random inputs."""


class PccKeys(Keys):
    """The paper's task: classes that differ only in which inputs co-vary."""

    kind: Annotated[Literal["pcc"], Word] = "pcc"
    """The kind of stimulus."""
    channels: Count = Field(default=200, le=limits.CHANNELS)
    """The number of inputs."""
    blocks: Count = 20
    """Blocks of correlated inputs. It must divide `channels`."""
    classes: Whole = Field(default=4, ge=2, le=limits.CLASSES)
    """Classes, and so readout cells."""
    r_within: Share = 0.9
    """Correlation inside a block."""
    r_between: Share = 0.3
    """Correlation between blocks, at most `r_within`."""
    samples: Count = Field(default=10_000, le=limits.SAMPLES)
    """Samples in all, split 80/10/10."""
    inhibitory_pools: bool | PoolKeys = False
    """Give inhibition only pooled inputs, which are added after the others."""
    poisson: bool | PoissonKeys = False
    """Turn the rates into Poisson spikes, from which a cable cell learns through time."""


class FileKeys(Keys):
    """Your own trials."""

    kind: Annotated[Literal["file"], Word] = "file"
    """The kind of stimulus."""
    path: str
    """A table or a file of arrays that `read_trials` takes, relative to the protocol."""
    label: str | int | None = None
    """The column or array of classes. By default, the one with a name such as label or class."""
    variable: str | None = None
    """The array of samples, or the sheet of a workbook, if there are several."""
    ignore: Names = []
    """Columns that are not inputs."""
    keep: Names = []
    """Columns that are inputs, although they look like ids or times."""
    encoding: str | None = None
    """Of a table that is neither UTF-8 nor UTF-16."""
    rescale: Annotated[Literal["minmax", "rank"] | None, WordOrOff] = None
    """Map each input onto 0 to 1, fitted on the training split."""
    groups: Groups = None
    """A group per input, such a list per class, or how many to find. By default found."""
    inhibitory_pools: bool | PoolKeys = False
    """Give inhibition only pooled inputs, which are added after the others."""
    poisson: bool | PoissonKeys = False
    """Turn the rates into Poisson spikes, from which a cable cell learns through time."""


class SynchronyKeys(Keys):
    """Spikes whose classes differ only in which inputs fire together."""

    kind: Annotated[Literal["synchrony"], Word] = "synchrony"
    """The kind of stimulus."""
    jitter: NonNegative = 2.0
    """Standard deviation of a spike about its block's time, in ms."""
    channels: Count = Field(default=200, le=limits.CHANNELS)
    """The number of inputs."""
    blocks: Count = 20
    """Blocks of inputs that fire together. It must divide `channels`."""
    classes: Whole = Field(default=4, ge=2, le=limits.CLASSES)
    """Classes, and so readout cells."""
    samples: Count = Field(default=10_000, le=limits.SAMPLES)
    """Trials in all, split 80/10/10."""
    duration: Positive = 200.0
    """Of a trial, in ms."""
    spikes_per_channel: Count = 4
    """In each trial."""
    redraw_times: bool = False
    """The control for timing: uniform times that keep the counts while a cable cell is read."""


class SpikeFileKeys(Keys):
    """Your own labelled spikes."""

    kind: Annotated[Literal["spikes"], Word] = "spikes"
    """The kind of stimulus."""
    path: str
    """An .nwb file, or a table with a row per spike, relative to the protocol."""
    label: str | int | None = None
    """The column of classes. By default, the one with a name such as label or class."""
    duration: Positive | None = None
    """Of a trial, in ms. A table needs it; in an NWB file it is that of the shortest trial."""
    unit: Annotated[Literal["ms", "s", "us"], Word] | None = None
    """Of a table's times. By default the one in the column's name, or else ms."""
    trial: str | int | None = None
    """A table's column of trials, if it has an unusual name."""
    channel: str | int | None = None
    """Its column of inputs."""
    time: str | int | None = None
    """Its column of times."""
    channels: Count | list[int | str] | None = None
    """The ids of the inputs or units, in order; or for a table their number."""
    trials: Annotated[Literal["valid"], Word] | list[int] | None = None
    """The ids of an NWB file's trials to use, or those that are complete and at valid times."""
    units_table: str | list[str] | None = None
    """The names of an NWB file's tables of units, if it has several."""
    align: str | None = None
    """The column of an NWB file's trials that is their time 0. By default start_time."""
    variable: str | None = None
    """The sheet of a workbook, or the table of an NWB file's intervals to use as trials."""
    encoding: str | None = None
    """Of a table that is neither UTF-8 nor UTF-16."""
    rescale: Annotated[Literal["minmax", "rank"] | None, WordOrOff] = None
    """Map each input's counts onto 0 to 1, for the models without time."""
    groups: Groups = None
    """A group per input, such a list per class, or how many to find in the counts."""


KINDS = ("pcc", "file", "synchrony", "spikes")


def _kind_of(data: Any) -> object:
    if not isinstance(data, dict):
        return getattr(data, "kind", "pcc")
    path = str(data.get("path", "")).lower()
    usual = "spikes" if path.endswith(".nwb") else "file" if "path" in data else "pcc"
    return str(data.get("kind", usual)).lower()


StimulusKeys = Annotated[
    Annotated[PccKeys, Tag("pcc")]
    | Annotated[FileKeys, Tag("file")]
    | Annotated[SynchronyKeys, Tag("synchrony")]
    | Annotated[SpikeFileKeys, Tag("spikes")],
    Discriminator(_kind_of),
]
