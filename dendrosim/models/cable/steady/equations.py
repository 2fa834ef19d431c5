"""The steady state of any cable, on NumPy or torch. Voltages are over (node, cell, sample).

At each node, with ``c`` the axial conductances and every state at its steady value:

    Σ_mechanisms I(V) + Σ_neighbours c·(V − V_neighbour) = 0
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from dendrosim.formulas.calculus import derivative, is_linear
from dendrosim.formulas.expression import Formula, substituted, symbol
from dendrosim.mechanisms.description import WEIGHT, Description
from dendrosim.mechanisms.equilibrium import RATE
from dendrosim.mechanisms.patch import current_in_na, of_part, open_conductance
from dendrosim.models.cable.backend import Array
from dendrosim.models.cable.cable import HOLDING_RESISTANCE, READOUT_PER_NA
from dendrosim.models.cable.membrane import Membrane, State, of_trials
from dendrosim.models.cable.steady import method
from dendrosim.models.cable.steady.patches import Patches, Table, regions_of
from dendrosim.support.errors import DendrosimError


@cache
def _tangent(description: Description) -> list[Formula]:
    """The outward current near v, as ``conductance·V − drive``."""
    current = current_in_na(description)
    slope = derivative(current, "v")
    if is_linear(current, ["v"]):
        return [slope, -substituted([current], {"v": 0})[0]]
    return [slope, slope * symbol("v") - current]


class SteadyState:
    """The equations of some samples. `inputs` are the synapses' rates and the clamps' levels."""

    def __init__(
        self, membrane: Membrane, inputs: State, n_samples: int = 1, uses_tables: bool = False
    ) -> None:
        self.membrane, self.backend, cable = membrane, membrane.backend, membrane.cable
        self.inputs = inputs | {"t": self.backend.array(0.0)}
        given = (each.shape[1] for each in inputs.values() if each.ndim)
        n_samples = max(n_samples, membrane.n_variants, *given)
        self.shape = (cable.n_nodes, cable.n_cells, n_samples)
        self.axial = membrane.axial
        self.capacitance = self.backend.detached(membrane.capacitance).clip(
            method.least_capacitance(cable)
        )
        # Newton's last step is this small, so the error after it is below rounding.
        self.tolerance = 1e-7 if self.backend.is_double else 1e-2
        linear, self.nonlinear, active = self._sorted_mechanisms()
        nothing = self.backend.array(np.zeros((membrane.n_sites, 1)))
        self.linear = self._added_tangents(linear, self.inputs, nothing, nothing)
        self.regions = cable.remembered("regions", lambda: regions_of(membrane, active))
        self.patches = [Patches.of(region, membrane) for region in self.regions]
        self.tables = self.tabulated() if uses_tables else []
        at_soma = np.zeros((cable.n_nodes, 1, 1))
        at_soma[0] = 1
        self.at_soma = self.backend.array(at_soma)
        self._stopped_at: Array = None
        has_leak = (membrane.by_node(self.linear[0]) > 0).any(0).all()
        if not (has_leak or self.patches or cable.holding is not None):
            raise method.no_leak()

    def tabulated(self) -> list[Table]:
        """One for each of the regions."""
        return self.membrane.cable.remembered("tables", lambda: list(map(Table, self.patches)))

    def only(self, sample: int) -> "SteadyState":
        one = slice(sample, sample + 1)
        inputs = {key: of_trials(each, one) for key, each in self.inputs.items()}
        return SteadyState(self.membrane.only(one), inputs)

    def _sorted_mechanisms(self) -> tuple[list[int], list[int], list[int]]:
        """Those with a linear current, those with another of v alone, and those of patches."""
        linear, nonlinear, active = list[int](), list[int](), list[int]()
        for index, (description, _, node, *_) in enumerate(self.membrane.groups):
            is_coupled = self.membrane.is_coupled(index)
            if not len(node) or not (description.currents or description.writes):
                continue
            if description.kind == "receptor" and is_coupled:
                raise DendrosimError(
                    f"The receptor {description.name} shares an ion with a pool, so the cell runs "
                    "in time only. Use run(), or give spikes in place of rates."
                )
            if is_coupled or set(description.states) - {RATE}:
                active.append(index)
            elif "v" not in _tangent(description)[1].symbols:
                linear.append(index)
            else:
                (active if description.kind == "density" else nonlinear).append(index)
        return linear, nonlinear, active

    @property
    def is_linear(self) -> bool:
        return not self.nonlinear and not self.patches

    def _added_tangents(
        self, indices: list[int], state: State, conductance: Array, drive: Array
    ) -> tuple[Array, Array]:
        for index in indices:
            formulas = _tangent(self.membrane.groups[index].description)
            more = self.membrane.evaluate(index, formulas, state)
            conductance = conductance + self.membrane.spread(index, more[0])
            drive = drive + self.membrane.spread(index, more[1])
        return conductance, drive

    def tangent(self, v: Array, with_patches: bool = True) -> tuple[Array, Array]:
        """The outward current near `v`, as ``conductance·V − drive``."""
        conductance, drive = self._membrane_tangent(v, with_patches)
        if (holding := self.membrane.cable.holding) is None:
            return conductance, drive
        clamp = self.at_soma / HOLDING_RESISTANCE
        return conductance + clamp, drive + clamp * holding

    def _membrane_tangent(self, v: Array, with_patches: bool = True) -> tuple[Array, Array]:
        membrane, backend, v = self.membrane, self.backend, self.membrane.by_site(v)
        conductance, drive = self._added_tangents(
            self.nonlinear, self.inputs | {"v": v}, *self.linear
        )
        if with_patches and self.tables:
            conductance, drive, v = (np.zeros(v.shape) + each for each in (conductance, drive, v))
            for region, table in zip(self.regions, self.tables, strict=True):
                table.add_tangents(region.site, v, conductance, drive)
        elif with_patches:
            for region, patches in zip(self.regions, self.patches, strict=True):
                site = backend.index(region.site)
                current, slope = patches.current_and_slope(v[site])
                conductance = conductance + backend.summed(slope, site, len(v))
                drive = drive + backend.summed(slope * v[site] - current, site, len(v))
        return membrane.by_node(conductance), membrane.by_node(drive)

    def _step(self, v: Array, pace: Array | float) -> tuple[Array, Array]:
        """Backward Euler over 1/pace ms, or Newton at pace 0; and whether that is stable."""
        conductance, drive = self.tangent(v)
        inertia = self.capacitance * pace
        return self.backend.solve_and_check(conductance + inertia, self.axial, drive + inertia * v)

    def _newton(self, v: Array) -> Array | None:
        for _ in range(2 * method.NEWTON_ITERATIONS):
            change = self._step(v, 0.0)[0] - v
            v = v + change.clip(-30, 30)  # A synapse's block can throw a full step far out.
            if (abs(change) < self.tolerance).all():
                return v
        return None

    def _settled(self, v: Array) -> Array:
        xp = self.backend.xp
        pace = xp.full_like(v[0], method.FIRST_PACE)
        for _ in range(method.SETTLING_ITERATIONS):
            new, stable = self._step(v, pace)
            change = xp.amax(abs(new - v) / (abs(v) / 100).clip(1, None), 0)
            accepted = stable & (change < 2 * method.SETTLING_STEP)
            at_rest = accepted & (change < self.tolerance) & (pace <= method.LAST_PACE)
            v = xp.where(accepted, new, v)
            if (at_rest | (pace > 1e30)).all():
                break
            factor = (change / method.SETTLING_STEP).clip(1 / method.PACE_FACTOR, None)
            pace = pace * xp.where(accepted, factor, method.PACE_FACTOR)
            pace = pace.clip(method.LAST_PACE, None)
        self._stopped_at = v
        return xp.where(at_rest, v, math.nan)

    def voltage(self, start: Callable[[], np.ndarray], is_unique: bool = False) -> Array:
        """Where the cell settles from `start`; NaN if it does not."""
        if self.is_linear:
            conductance, drive = self.tangent(self.capacitance)  # Any voltage would do.
            v = self.backend.solve(conductance, self.axial, drive)
            return self.backend.xp.broadcast_to(v, self.shape)
        with self.backend.without_gradients():
            first = self.backend.array(start() + np.zeros(self.shape))
            v = self._newton(0 * first + method.NEWTON_START) if is_unique else None
            v = self._settled(first) if v is None else v
            v = self._step(v, 0.0)[0]
        return self.differentiable(v)

    def differentiable(self, v: Array) -> Array:
        """A solution as a function of the values, with three exact derivatives.

        Newton's steps leave it where it is, and each doubles the order that is exact.
        """
        is_tracked = self.backend.tracks([*self.membrane.values.values(), *self.inputs.values()])
        for _ in range(2 if is_tracked else 0):
            change = self._correction(v)
            v = v + (change - self.backend.detached(change))
        return v

    def _correction(self, v: Array) -> Array:
        conductance, drive = self.tangent(v)
        inward = self.membrane.axial_current(self.axial, v) + (drive - conductance * v)
        return self.backend.solve(conductance, self.axial, inward)

    def output(self, v: Array) -> Array:
        """Over (cell, sample): the soma's voltage, or the current that its clamp takes up."""
        if self.membrane.cable.holding is None:
            return v[0]
        # It is all that leaves through no membrane. The soma's own offset is lost in rounding.
        conductance, drive = self._membrane_tangent(v)
        return READOUT_PER_NA * (drive - conductance * v).sum(0)

    def failure(self) -> str | None:
        """After a search that failed: the mechanism that is to blame, if one is."""
        membrane, backend = self.membrane, self.backend
        for region, patches in zip(self.regions, self.patches, strict=True):
            stopped = membrane.by_site(self._stopped_at)[backend.index(region.site)]
            for v in (stopped, stopped + method.SETTLING_STEP, stopped - method.SETTLING_STEP):
                for name, each in patches.states(v).items():
                    if not (found := np.isfinite(backend.numpy(each))).all():
                        state, part = region.patch.owners[name]
                        owner = membrane.groups[region.members[part][0]].description.name
                        return (
                            f"{state} of {owner} has no steady value that could be found at "
                            f"{backend.numpy(v)[~found][0]:.1f} mV. Check that its rates are "
                            "finite, that it decays, and that a concentration would stay positive."
                        )
        return None

    def states(self, v: Array) -> State:
        """Of all mechanisms, for a run that starts here."""
        membrane, v = self.membrane, self.membrane.by_site(v)
        state = membrane.start(v)
        for region, patches in zip(self.regions, self.patches, strict=True):
            values = patches.states(v[self.backend.index(region.site)])
            for part, (index, instances) in enumerate(region.members):
                description = membrane.groups[index].description
                own = {name: values[of_part(name, part)] for name in description.own_states}
                own |= {name: values[name] for name in description.writes}
                membrane.store(index, own, state, self.backend.index(instances))
        return state

    def open_conductances(self, v: Array) -> list[Array]:
        """Per valence."""
        membrane, state = self.membrane, self.inputs | {"v": self.membrane.by_site(v)}
        sums = [self.backend.xp.zeros_like(state["v"])] * 2
        for index, _ in membrane.contacts():
            group = membrane.groups[index]
            (g,) = membrane.evaluate(index, [open_conductance(group.description)], state)
            for valence in range(2):
                is_its = self.backend.array(np.reshape(group.valence == valence, (-1, 1)))
                sums[valence] = sums[valence] + membrane.spread(index, g * is_its)
        return list(map(membrane.by_node, sums))

    def of_weights(
        self, v: Array, of_output: Array, rates: Array, local: bool, of_inputs: np.ndarray | None
    ) -> np.ndarray:
        """The gradient over the slots, from that of the output, by the implicit function theorem.

        With `local` credit, every synapse's current counts as if it changed the output one to one.
        The gradient of the rates is added to `of_inputs`.
        """
        membrane, backend = self.membrane, self.backend
        state = self.inputs | {"v": membrane.by_site(v)}
        response = backend.xp.broadcast_to(of_output, v.shape)
        if not local:
            scale = 1 if membrane.cable.holding is None else READOUT_PER_NA / HOLDING_RESISTANCE
            pushed = self.at_soma * scale * of_output
            response = backend.solve(self.tangent(v)[0], self.axial, pushed)
        response, weight = membrane.by_site(response), membrane.network.weight
        gradient = np.zeros(weight.size)
        for index, contacts in membrane.contacts():
            current = current_in_na(membrane.groups[index].description)
            inward, instance = -response[membrane.sites[index]], backend.index(contacts.instance)
            slopes = [derivative(current, name) for name in (RATE, WEIGHT)]
            of_rate, each = (
                (inward * x)[instance] for x in membrane.evaluate(index, slopes, state)
            )
            if contacts.are_summed:
                each = of_rate * membrane.spikes_per_ms(contacts, rates)
                of_rate = of_rate * membrane.weights(index)
            if of_inputs is not None:
                found = backend.summed(of_rate, backend.index(contacts.channel), of_inputs.shape[1])
                of_inputs += backend.numpy(found).T * (membrane.cable.max_rate / 1000)
            gradient += np.bincount(contacts.slot, backend.numpy(each.sum(1)), weight.size)
        return gradient.reshape(weight.shape)
