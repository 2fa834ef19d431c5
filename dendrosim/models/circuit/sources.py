"""How populations are connected: what each draws on, as which channels, and what it puts out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dendrosim.cells.synapse import VALENCES
from dendrosim.learning.sites import SiteSpec
from dendrosim.learning.slots import Slots
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, suggest

INPUT = "input"


class Sources(NamedTuple):
    """A user counts each valence's channels through its own sources.

    The arrays have one list of channels for both. So where the two differ, inhibition's follow
    excitation's, and the allowed sites keep each valence to its own.
    """

    exc: tuple[str, ...] = (INPUT,)
    inh: tuple[str, ...] = (INPUT,)

    @property
    def in_order(self) -> tuple[str, ...]:
        return self.exc if self.exc == self.inh else self.exc + self.inh

    def channels(self, sizes: Mapping[str, int]) -> tuple[int, int]:
        """How many there are, and the first of inhibition."""
        first_inh = 0 if self.exc == self.inh else sum(sizes[name] for name in self.exc)
        count = first_inh + sum(sizes[name] for name in self.inh)
        limits.require_within(count, limits.CHANNELS, "Inputs of one population")
        return count, first_inh


@dataclass(frozen=True)
class Output:
    """How a hidden cable cell drives others: by a sigmoid of its soma's voltage, or by spikes."""

    threshold: float = -55.0
    width: float = 5.0
    delay: float = 1.0

    def __post_init__(self) -> None:
        checks.number("threshold", self.threshold, at_least=-200, at_most=200)
        checks.number("width", self.width, at_least=1e-3)
        checks.number("delay", self.delay, at_least=0)


def joined_sites(spec: SiteSpec, n_channels: int, first_inh: int) -> SiteSpec:
    """From channels as a user counts them."""
    joined = {valence: dict(allowed) for valence, allowed in spec.items()}
    spans = range(first_inh), range(first_inh, n_channels)
    for valence, own in zip(VALENCES, spans, strict=True) if first_inh else ():
        listed = spec.get(valence, {}).get("channels", range(len(own)))
        if max(listed) >= len(own):
            raise DendrosimError(
                f"sites allows {valence} synapses from input {max(listed)}, but their sources "
                f"have inputs 0 to {len(own) - 1}."
            )
        joined.setdefault(valence, {})["channels"] = [own[channel] for channel in listed]
    return joined


def own_sites(network: Slots, first_inh: int) -> SiteSpec:
    """The inverse of `joined_sites`."""
    spec = network.sites.as_spec(network.names)
    spans = range(first_inh), range(first_inh, network.n_channels)
    for valence, own in zip(VALENCES, spans, strict=True) if first_inh else ():
        if len(listed := spec[valence].pop("channels")) < len(own):
            spec[valence]["channels"] = [channel - own.start for channel in listed]
    return {valence: allowed for valence, allowed in spec.items() if allowed}


def checked_sources(names: Sequence[str], given: object) -> dict[str, Sources]:
    """For each of these populations, in their order."""
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or not name.isascii():
            raise DendrosimError(
                f"A population's name is made of letters, digits and _, unlike {name!r}."
            )
    if INPUT in names:
        raise DendrosimError(f"No population can be named {INPUT!r}: that stands for the task.")
    if not isinstance(given, Mapping):
        raise DendrosimError(
            f"sources must look like {{'readout': {{'inh': 'inter'}}}}, not {given!r}."
        )
    for name in given:
        checks.choice("population in sources", name, names)
    return {name: _of_population(name, given.get(name, {}), names) for name in names}


def _of_population(name: str, given: Any, names: Sequence[str]) -> Sources:
    by_valence = given if isinstance(given, Mapping) else dict.fromkeys(VALENCES, given)
    earlier, found = [INPUT, *names[: names.index(name)]], {}
    for valence, listed in by_valence.items():
        checks.choice(f"valence in the sources of {name}", valence, VALENCES)
        is_one = isinstance(listed, str) or not isinstance(listed, Iterable)
        found[valence] = own = (listed,) if is_one else tuple(listed)
        for source in own:
            if source in names and source not in earlier:
                which = "itself" if source == name else f"{source}, which comes later"
                raise DendrosimError(
                    f"{name} draws on {which}. A circuit feeds forward and has no loops: list "
                    "each population after its sources."
                )
            if source not in earlier:
                raise DendrosimError(
                    f"{name} draws on the unknown source {source!r}. {suggest(source, earlier)}"
                )
        if not own or len(set(own)) < len(own):
            raise DendrosimError(
                f"The {valence} sources of {name} must be one name or several different ones. For "
                f"no {valence} synapses, give a budget of 0."
            )
    return Sources(**found)
