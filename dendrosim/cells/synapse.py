"""Synapses."""

from itertools import count
from typing import Any, Self

from dendrosim.cells.receptors import Listed, Transmission
from dendrosim.cells.section import Location, Section, as_location
from dendrosim.cells.settings import CABLE
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, StrictAttributes

VALENCES = ("exc", "inh")
_OWN = "A synapse with its own receptors or delay"


class Synapse(StrictAttributes):
    """A conductance on a section, equal to `weight` times the rate of one input.

    In the paper's model an input makes at most one synapse per section and valence. In a cable
    cell it may make any number, and each acts through the cell's `receptors` for its valence.

    Parameters
    ----------
    location
        ``section(x)``, or a section for its middle. The paper's model ignores `x`.
    channel
        Index of the input, from 0.
    valence
        ``"exc"`` or ``"inh"``.
    weight
        Conductance at input rate 1, relative to the leak; in a cable, the factor on the `gmax`
        of its receptors. Never negative.
    receptors, delay
        In a cable: its own receptors, and the delay of its spikes in ms. It keeps them when
        it is rewired. By default it has those that ``cell.receptors`` gives its input.

    Examples
    --------
    >>> Synapse(Section("tuft")(0.5), channel=3, valence="exc", weight=0.7)
    <Synapse exc from input 3 at tuft(0.5), weight=0.7>
    """

    _transmission: Transmission | None = None

    def __init__(
        self,
        location: Location | Section,
        channel: int,
        valence: str = "exc",
        weight: float = 1.0,
        *,
        receptors: Listed | None = None,
        delay: float | None = None,
    ) -> None:
        self.weight = weight
        if own := Transmission.of(receptors, delay):
            self._transmission = own
        self._place(location, channel, valence)

    def _place(self, location: Location | Section, channel: int, valence: str) -> None:
        location = as_location(location, "A synapse")
        if self._transmission:
            location.sec._require_cable(_OWN)
        channel = checks.integer("channel", channel, at_most=limits.CHANNELS - 1)
        site: tuple[Any, ...] = (checks.choice("valence", valence, VALENCES), channel)
        if location.sec._model == CABLE:
            taken = location.sec._synapses
            site = next(key for n in count(len(taken)) if (key := (*site, n)) not in taken)
        elif location.sec._synapses.get(site, self) is not self:
            raise DendrosimError(
                f"Duplicate synapse: {location.sec.name} already has an {valence} synapse from "
                f"input {channel}. Change that one's weight instead."
                + ("" if location.sec._model else " Only a section of a cable cell takes several.")
            )
        if "_site" in vars(self):
            self.remove()
        self._location, self._site = location, site
        location.sec._synapses[site] = self

    @property
    def weight(self) -> float:
        return self._weight

    @weight.setter
    def weight(self, value: float) -> None:
        if checks.number("weight", value) < 0:
            raise DendrosimError(
                f"weight must not be negative, and is {value}. For inhibition use valence='inh'."
            )
        self._weight = float(value)

    @property
    def receptors(self) -> tuple[Receptor, ...] | None:
        """This synapse's own receptors, or None if it has the cell's."""
        return self._transmission.receptors if self._transmission else None

    @receptors.setter
    def receptors(self, value: Listed | None) -> None:
        self._set_transmission(value, self.delay)

    @property
    def delay(self) -> float | None:
        """This synapse's own delay in ms, or None if it has the cell's."""
        return self._transmission.delay if self._transmission else None

    @delay.setter
    def delay(self, value: float | None) -> None:
        self._set_transmission(self.receptors, value)

    def _set_transmission(self, receptors: Listed | None, delay: float | None) -> None:
        if own := Transmission.of(receptors, delay):
            self.section._require_cable(_OWN)
        self._transmission = own

    @property
    def valence(self) -> str:
        return self._site[0]

    @valence.setter
    def valence(self, value: str) -> None:
        self._place(self._location, self.channel, value)

    @property
    def channel(self) -> int:
        return self._site[1]

    @channel.setter
    def channel(self, value: int) -> None:
        self._place(self._location, value, self.valence)

    @property
    def section(self) -> Section:
        return self._location.sec

    @property
    def x(self) -> float:
        """Position along the section, from 0 at the parent's end to 1."""
        return self._location.x

    def loc(self, location: Location | Section) -> Self:
        """Move this synapse."""
        self._place(location, self.channel, self.valence)
        return self

    def remove(self) -> None:
        """Take this synapse off its section. `loc` puts it back."""
        if self.section._synapses.get(self._site) is self:
            del self.section._synapses[self._site]

    def __repr__(self) -> str:
        own = "" if self.delay is None else f", delay={self.delay:g}"
        if self.receptors is not None:
            own += f", {' + '.join(each.name for each in self.receptors) or 'no receptors'}"
        return (
            f"<Synapse {self.valence} from input {self.channel} at {self._location}, "
            f"weight={self.weight:.3g}{own}>"
        )
