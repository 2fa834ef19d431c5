"""Where synapses are allowed."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from dendrosim.cells.section import Section
from dendrosim.cells.selection import axon_mask, matching
from dendrosim.cells.synapse import VALENCES
from dendrosim.morphology.branches import LAYERS, Branch, layers
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge, warn

SiteSpec = dict[str, dict[str, list[Any]]]
"""Per valence, its `sections` and its `channels`. What is left out is not restricted."""

_EXAMPLE = '{"inh": {"sections": ["soma", "proximal"], "channels": range(100, 200)}}'


class Sites(NamedTuple):
    """Masks of the sections and the inputs that each valence may use."""

    sections: np.ndarray
    """Over (valence, section)."""
    channels: np.ndarray
    """Over (valence, channel)."""

    @property
    def are_restricted(self) -> bool:
        return not (self.sections.all() and self.channels.all())

    def of(self, valence: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of a valence's sections, and of its inputs."""
        return self.sections[valence].nonzero()[0], self.channels[valence].nonzero()[0]

    def allow(self, valence: Any, section: Any, channel: Any) -> np.ndarray:
        return self.sections[valence, section] & self.channels[valence, channel]

    def as_spec(self, names: Sequence[str]) -> SiteSpec:
        spec: SiteSpec = {}
        for index, valence in enumerate(VALENCES):
            sections, channels = self.of(index)
            if not self.sections[index].all():
                spec[valence] = {"sections": [names[section] for section in sections]}
            if not self.channels[index].all():
                spec.setdefault(valence, {})["channels"] = channels.tolist()
        return spec


def checked_spec(sites: object) -> SiteSpec:
    """A user's `sites` as plain lists."""
    if sites is None:
        return {}
    if not isinstance(sites, Mapping) or not all(isinstance(v, Mapping) for v in sites.values()):
        raise DendrosimError(f"sites must look like {_EXAMPLE}, not {sites!r}.")
    spec: SiteSpec = {}
    for valence, allowed in sites.items():
        checks.choice("valence in sites", valence, VALENCES)
        for key, values in allowed.items():
            checks.choice(f"key of sites[{valence!r}]", key, ("sections", "channels"))
            if values is not None:
                spec.setdefault(valence, {})[key] = _listed(valence, key, values)
    return spec


def _listed(valence: str, key: str, values: Any) -> list[Any]:
    name = f"sites[{valence!r}][{key!r}]"
    if key == "channels" and not isinstance(values, Iterable):
        raise DendrosimError(f"{name} must list inputs, such as range(100), not {values!r}.")
    items = (
        [values]
        if isinstance(values, str | Section) or not isinstance(values, Iterable)
        else values
    )
    listed: list[Any]
    if key == "sections":
        listed = [item.name if isinstance(item, Section) else str(item) for item in items]
    else:
        highest = limits.CHANNELS - 1
        listed = [checks.integer(f"An input of {name}", item, at_most=highest) for item in items]
    if not listed:
        raise DendrosimError(f"{name} is empty. For no {valence} synapses, give a budget of 0.")
    return listed


def channels_needed(spec: SiteSpec) -> int:
    return 1 + max((max(allowed.get("channels", [0])) for allowed in spec.values()), default=0)


def _sections(selectors: Sequence[str], branches: Sequence[Branch], is_spatial: bool) -> np.ndarray:
    """A layer has its axon too, as in `Cell.select`, which a user may not expect."""
    names = [branch.name for branch in branches]
    layer = layers(np.array([branch.parent for branch in branches])).tolist()
    chosen = matching(selectors, names, layer)
    if is_spatial and (on_axon := chosen & axon_mask(branches)).any():
        unnamed = on_axon & ~matching(set(selectors) - set(LAYERS), names, layer)
        if chosen.all():
            warn(
                "sites names every section, which is the same as no sites: new synapses avoid the "
                "soma and the axon. Leave out one section, such as the soma, to include the axon."
            )
        elif unnamed.any():
            warn(
                f"A layer in sites includes the axon, so {abridge(compress(names, unnamed), 3)} "
                "will get synapses. List the sections to leave it out, or name it to keep it."
            )
    return chosen


def allowed_sites(
    spec: SiteSpec, branches: Sequence[Branch], n_channels: int, is_spatial: bool
) -> Sites:
    if channels_needed(spec) > n_channels:
        raise DendrosimError(
            f"sites allows input {channels_needed(spec) - 1}, but the inputs are 0 to "
            f"{n_channels - 1}."
        )
    sites = Sites(np.ones((2, len(branches)), bool), np.ones((2, n_channels), bool))
    for valence, allowed in spec.items():
        index = VALENCES.index(valence)
        if "sections" in allowed:
            sites.sections[index] = _sections(allowed["sections"], branches, is_spatial)
            if not sites.sections[index].any():
                raise DendrosimError(
                    f"sites allows {valence} synapses on {', '.join(allowed['sections'])} only, "
                    "but this cell has no such section."
                )
        if "channels" in allowed:
            sites.channels[index] = np.isin(np.arange(n_channels), allowed["channels"])
    return sites
