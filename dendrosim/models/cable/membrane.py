"""A network's mechanisms with their values, on NumPy or torch.

A site is a node of one cell, numbered ``node * n_cells + cell``. A state is a dict of arrays over
(site, trial) for v and the ions' variables, and over (instance, trial) for a mechanism's own, whose
key is the mechanism's index and the name. One trial stands for all.
"""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dendrosim.formulas.expression import Formula, symbols_in
from dendrosim.mechanisms.equilibrium import RATE, initial_values
from dendrosim.mechanisms.ions import current_of
from dendrosim.models.cable.backend import Array, Backend
from dendrosim.models.cable.cable import ACTIVE_DT, Parameter, WiredCable
from dendrosim.models.cable.instances import (
    CELSIUS,
    CM,
    RA,
    WEIGHTS,
    Contacts,
    Instances,
    intrinsic_instances,
    ion_parameter,
    require_uniform,
    synaptic_instances,
    values_of,
)

Key = str | tuple[int, str]
State = dict[Key, Array]


class Membrane:
    """Synapses act by spikes, or `by_rates` with their mean conductances."""

    def __init__(
        self,
        network: WiredCable,
        *,
        by_rates: bool,
        is_silent: bool = False,
        dt: float = ACTIVE_DT,
        backend: Backend | None = None,
        values: Mapping[Parameter, Array] | None = None,
    ) -> None:
        """`values` stand in for the network's own, to be differentiated by."""
        self.network, self.cable, self.by_rates = network, network.cable, by_rates
        self.backend = backend = backend or Backend(self.cable.nodes.parent)
        self.values = values or {k: backend.array(each) for k, each in values_of(network).items()}
        self.groups = intrinsic_instances(self.cable) + synaptic_instances(
            network, by_rates, is_silent
        )
        self.n_sites = self.cable.n_cells * self.cable.n_nodes
        self.sites = [backend.index(g.node * network.n_cells + g.cell) for g in self.groups]
        self.dt = dt
        self.parameters = list(map(self._parameters_of, self.groups))
        """Per mechanism, over (instance, trial). A changing concentration starts from its own."""
        present = [group.description for group in self.groups if len(group.node)]
        self.concentrations = {
            name: ion
            for each in present
            for ion in each.ions
            for name in each.writes
            if name in ion.defaults
        }
        """Those that change."""
        self.ion_currents = list(
            dict.fromkeys(
                name
                for each in present
                for name in map(current_of, each.ions)
                if name in each.reads
            )
        )
        """Those that a mechanism reads."""

    def _parameters_of(self, group: Instances) -> dict[str, Array]:
        backend, where = self.backend, (group.node, group.numbers)
        found = {name: backend.array(each[:, None]) for name, each in group.fixed.items()}
        for name, (key, index) in group.sources.items():
            own = self.values[key].reshape(-1)[backend.index(index), None]
            found[name] = self._varied(key, own, *where)
        found["celsius"] = self._varied(CELSIUS, backend.array(self.cable.celsius), *where)
        require_uniform(group, lambda name: backend.numpy(found[name]))
        return found | ({"dt": backend.array(self.dt)} if "dt" in group.description.reads else {})

    def _varied(
        self, key: Parameter, own: Array, node: np.ndarray, number: np.ndarray | None = None
    ) -> Array:
        """Values on these nodes, with the trials on their last axis."""
        for variation in (each for each in self.cable.variations if each.parameter == key):
            given = self.values[variation.key][0]
            if (reached := variation.reaches(node, number)).any():
                is_reached = self.backend.array(reached[..., None]) > 0
                own = self.backend.xp.where(
                    is_reached, given * own if variation.is_factor else given, own
                )
        return own

    def per_node(self, key: Parameter, values: Array | None = None) -> Array:
        """Over (node, cell, trial), from the parameter's own values or these, over (cell, node)."""
        own = (self.values[key] if values is None else values).T[..., None]
        return self._varied(key, own, np.arange(self.cable.n_nodes)[:, None])

    @property
    def n_variants(self) -> int:
        return max((self.values[each.key].shape[1] for each in self.cable.variations), default=1)

    def only(self, trials: slice | np.ndarray) -> "Membrane":
        """With the varied values of these trials."""
        if self.n_variants == 1:
            return self
        part, keys = copy.copy(self), [each.key for each in self.cable.variations]
        part.values = {**self.values, **{key: of_trials(self.values[key], trials) for key in keys}}
        part.parameters = list(map(part._parameters_of, self.groups))
        return part

    def is_coupled(self, index: int) -> bool:
        """Whether a mechanism affects others, or they affect it, through an ion."""
        description = self.groups[index].description
        shared = {*self.concentrations, *self.ion_currents}
        return not shared.isdisjoint({*description.reads, *description.carries})

    @property
    def axial(self) -> Array:
        """Over (node, cell, trial): the conductance to the parent; 0 for the root."""
        nodes, backend = self.cable.nodes, self.backend
        shape = backend.array(1 / np.where(nodes.parent < 0, np.inf, nodes.resistance))
        own = self.values[RA][:, backend.index(nodes.section)]
        return shape[:, None, None] / self.per_node(RA, own)

    @property
    def capacitance(self) -> Array:
        """Over (node, cell, trial)."""
        cable, backend = self.cable, self.backend
        own = self.values[CM][:, backend.index(cable.nodes.section)] * backend.array(
            cable.cm_profile
        )
        return self.per_node(CM, own) * backend.array(cable.nodes.area[:, None, None] * 1e-5)

    def by_node(self, values: Array) -> Array:
        """From (site, trial) to (node, cell, trial)."""
        return values.reshape(self.cable.n_nodes, self.cable.n_cells, values.shape[-1])

    def by_site(self, values: Array) -> Array:
        return values.reshape(self.n_sites, values.shape[-1])

    def axial_current(self, axial: Array, v: Array) -> Array:
        """Into each node from its neighbours. All are over (node, cell, trial)."""
        from_parent = axial * (v[self.backend.parent] - v)
        flat = from_parent.reshape(len(v), -1)
        to_children = self.backend.summed(flat, self.backend.parent, len(v))
        return from_parent - to_children.reshape(from_parent.shape)

    def evaluate(self, index: int, formulas: Iterable[Formula], state: State) -> list[Array]:
        """Formulas of one mechanism, over (instance, trial)."""
        formulas, values = list(formulas), dict(self.parameters[index])
        site, outside = self.sites[index], self.groups[index].description.reads | {"v"}
        for name in symbols_in(formulas):
            if (index, name) in state:
                values[name] = state[index, name]
            elif name in outside and name in state:
                values[name] = state[name] if name == "t" else state[name][site]
        return [self.rows(each, len(site)) for each in self.backend.evaluate(formulas, values)]

    def rows(self, values: Array, count: int) -> Array:
        """A formula may not depend on the instance."""
        return self.backend.xp.broadcast_to(values, (count, *(values.shape[1:] or [1])))

    def spread(self, index: int, values: Array) -> Array:
        """From (instance, trial) to (site, trial)."""
        return self.backend.summed(values, self.sites[index], self.n_sites)

    def contacts(self) -> Iterable[tuple[int, Contacts]]:
        return [(i, g.contacts) for i, g in enumerate(self.groups) if g.contacts and len(g.node)]

    def weights(self, index: int) -> Array:
        """Over (contact, trial)."""
        node, contacts = self.groups[index].node, self.groups[index].contacts
        assert contacts is not None
        own = self.values[WEIGHTS].reshape(-1)[self.backend.index(contacts.slot), None]
        return self._varied(WEIGHTS, own, node[contacts.instance])

    def spikes_per_ms(self, contacts: Contacts, rates: Array) -> Array:
        """Over (contact, sample), given inputs over (sample, channel)."""
        return rates.T[self.backend.index(contacts.channel)] * (self.cable.max_rate / 1000)

    def input_rates(self, rates: Array) -> State:
        state: State = {}
        for index, contacts in self.contacts():
            each = self.spikes_per_ms(contacts, rates)
            if contacts.are_summed:
                instance, count = self.backend.index(contacts.instance), len(self.sites[index])
                each = self.backend.summed(self.weights(index) * each, instance, count)
            state[index, RATE] = each
        return state

    def start(self, v: Array, given: State | None = None) -> State:
        """The state at time 0, apart from what is `given`. As in NEURON, pools go first."""
        state: State = {"v": v, "t": self.backend.array(0.0)}
        for name, ion in self.concentrations.items():
            state[name] = self.by_site(self.per_node(ion_parameter(ion, name)))
        for index, group in sorted(enumerate(self.groups), key=_pools_first):
            formulas = initial_values(group.description)
            found = self.evaluate(index, formulas.values(), state)
            self.store(index, dict(zip(formulas, found, strict=True)), state)
        return state | (given or {})

    def store(self, index: int, values: Mapping[str, Array], state: State, at: Any = None) -> None:
        """A mechanism's states, or those of the instances `at`."""
        site = self.sites[index] if at is None else self.sites[index][at]
        for name, each in values.items() if len(site) else ():
            if name in self.groups[index].description.writes:
                state[name] = self.backend.replaced(state[name], site, each)
            else:
                old = state.get((index, name))
                state[index, name] = each if at is None else self.backend.replaced(old, at, each)


def of_trials(values: Array, trials: slice | range | np.ndarray) -> Array:
    """The trials are on the last axis, where one stands for all."""
    return values[..., trials] if values.ndim and values.shape[-1] > 1 else values


def _pools_first(numbered: tuple[int, Any]) -> bool:
    return not numbered[1].description.writes
