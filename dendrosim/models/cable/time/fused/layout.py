"""Where one cell's numbers lie in memory, and the passes that work on them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dendrosim.formulas.elementary import SINGLE, Precision
from dendrosim.formulas.memory import LANES, Memory
from dendrosim.kernels.vector import round_up
from dendrosim.mechanisms.integrators import Fault
from dendrosim.mechanisms.patch import TO_NA, of_part
from dendrosim.models.cable.cable import Nodes
from dendrosim.models.cable.membrane import Key
from dendrosim.models.cable.time.fused import passes
from dendrosim.models.cable.time.fused.grouping import Group, Member, groups_of
from dendrosim.models.cable.time.fused.passes import IS_REAL, MEMBRANE_SLOPE, Block
from dendrosim.models.cable.time.fused.programs import Domain, Listing, Pass, listing_of
from dendrosim.models.cable.time.fused.steps import Waveforms
from dendrosim.models.cable.time.inputs import AXIAL, CAPACITANCE, Input
from dendrosim.models.cable.time.plan import I_MEMBRANE, Plan


class Placed(NamedTuple):
    group: Group
    block: Block
    domain: Domain
    instances: list[np.ndarray]
    """Per member, over (entry, node in the row): its instance among the cell's own, or −1."""


class Sums(NamedTuple):
    """Where a pass sums up gradients, in the work memory."""

    learned: list[tuple[Input, np.ndarray]]
    place: slice


class Backward(NamedTuple):
    replay: Listing
    """The forward steps again, into frames that also hold the tape."""
    frame_size: int
    adjoint: Listing
    sums: list[Sums]


class Layout:
    """Of one cell, for `lanes` trials at once: LANES of them, or one.

    It holds for any weights, spikes and initial values, so the steps of a training share it.
    """

    def __init__(
        self,
        plan: Plan,
        inputs: Mapping[Input, np.ndarray],
        members: list[Member],
        cell: int,
        lanes: int,
        observed: Collection[Key],
        precision: Precision,
    ) -> None:
        self.cell, self.lanes, self.dt = cell, lanes, plan.dt
        self.precision, self.dtype = precision, precision.dtype
        membrane, self.nodes = plan.membrane, plan.membrane.cable.nodes
        self.by_depth, self.order, self.position = _ordered(self.nodes, members)
        # Each table ends in a spare row of zeros, which stands in for the root's parent.
        self.spare = round_up(len(self.order) * lanes, LANES)
        self.table = self.spare + LANES
        self.padding = slice(len(self.order) * lanes, self.table)
        self.concentrations = tuple(membrane.concentrations)
        self.ion_currents = tuple(membrane.ion_currents)
        names = ["v", "inverse pivot", *self.concentrations, *self.ion_currents]
        names += [I_MEMBRANE, MEMBRANE_SLOPE] * (I_MEMBRANE in observed)
        self.tables = {name: index * self.table for index, name in enumerate(names)}
        self.clock = len(names) * self.table
        self.frame_size = self.clock + 2 * LANES
        self.rounding = slice(2 * self.table, 3 * self.table)
        self.work_size = self.rounding.stop
        self._columns: dict[Key, np.ndarray] = {}
        groups = groups_of(plan, members, len(self.order), observed, precision == SINGLE)
        self.placed = [self._place(group, inputs, not at) for at, group in enumerate(groups)]
        self.waveforms = self._waveforms(plan, members)
        self.up, self.down = (self._tree(self.by_depth[::way], inputs) for way in (-1, 1))
        self.checkpoint_size = self.frame_size + self.table
        self._backward: dict[object, Backward] = {}

    def _tree(self, nodes: np.ndarray, inputs: Mapping[Input, np.ndarray]) -> Domain:
        parent = self.nodes.parent[nodes]
        above = np.where(parent < 0, self.spare // self.lanes, self.position[parent])
        rows = np.stack([self.position[nodes], above], axis=1)
        axial = inputs[AXIAL][nodes[:, None], self.cell]
        return Domain(self.lanes, rows, {"axial": axial}, {"axial": (AXIAL, nodes[:, None])}, {})

    def _packed(self, node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries' rows, and over (entry, node in the row) which of these is there, or −1.

        Two on one node go into different entries.
        """
        row, lane = np.divmod(self.position[node], LANES // self.lanes)
        order, rank = node.argsort(kind="stable"), np.empty_like(node)
        rank[order] = np.arange(len(node)) - node[order].searchsorted(node[order])
        codes, entry = np.unique(row * len(node) + rank, return_inverse=True)
        which = np.full((len(codes), LANES // self.lanes), -1)
        which[entry, lane] = np.arange(len(node))
        return codes // len(node), which

    def _place(self, group: Group, inputs: Mapping[Input, np.ndarray], is_base: bool) -> Placed:
        """A node that only fills up a row borrows a real one's parameters."""
        rows, which = self._packed(self.order if is_base else group.members[0].node)
        parameters: dict[str, Any] = {
            "dt": np.float64(self.dt),
            IS_REAL: 1.0 * (which[..., None] >= 0),
        }
        learned, instances = {}, [which] * len(group.members)
        if is_base:
            nodes = np.where(which < 0, -1, self.order[which])
            parameters["capacitance"] = inputs[CAPACITANCE][nodes.clip(0), self.cell]
            learned["capacitance"] = CAPACITANCE, nodes
            for part, member in enumerate(group.members):
                instance_at = np.full(len(self.position) + 1, -1)
                instance_at[member.node] = np.arange(len(member.node))
                instances[part] = instance_at[nodes]
        block = passes.block_of(group.parts, is_base, self.lanes < LANES and not is_base)
        for part, (member, own) in enumerate(zip(group.members, instances, strict=True)):
            for name, values in member.parameters.items():
                parameters[of_part(name, part)] = values[own] if values.ndim else values
                learned[of_part(name, part)] = Input("parameter", (member.number, name)), own
            parameters[of_part(TO_NA, part)] *= own[..., None] >= 0
            entry, lane = np.nonzero(own >= 0)
            first = np.empty(len(member.node), np.int64)
            first[own[entry, lane]] = self.frame_size + entry * len(block.columns) * LANES + lane
            for column, symbol in enumerate(block.columns):
                if symbol.endswith(suffix := of_part("", part)):
                    key = member.number, symbol.removesuffix(suffix)
                    self._columns[key] = first + column * LANES
        starts = {"states": self.frame_size, "watches": self.work_size}
        self.frame_size += len(rows) * len(block.columns) * LANES
        self.work_size += len(block.watches) * LANES
        domain = Domain(LANES, np.stack([rows, rows], axis=1), parameters, learned, starts)
        return Placed(group, block, domain, instances)

    def offsets(self, key: Key) -> np.ndarray:
        """In a frame: per node for a table, and else per instance among the cell's own."""
        if not isinstance(key, str):
            return self._columns.get(key, np.zeros(0, np.int64))
        offsets = self.position * self.lanes
        if key != "v":  # A bare tip has its parent's voltage, and nothing else.
            offsets[self.order[self.position] != np.arange(len(offsets))] = self.spare
        return self.tables[key] + offsets

    def _waveforms(self, plan: Plan, members: list[Member]) -> Waveforms:
        offset, timing, shape, samples = [], list[Any](), [], [np.zeros(0)]
        inputs, start = [np.zeros(0, np.int64)], 0
        for index, description, span, *_ in members:
            inputs += [self.offsets((index, name)) for name in description.played]
            for instance, waveform in plan.membrane.groups[index].waveforms:
                if span.start <= instance < span.stop:
                    n_trials, n_samples = waveform.samples.shape
                    offset.append(self.offsets((index, waveform.name))[instance - span.start])
                    timing += waveform.delay, waveform.dur, waveform.interval
                    shape.append((start, n_samples * (n_trials > 1), n_samples - 1))
                    samples.append(waveform.samples.ravel())
                    start += waveform.samples.size
        times = np.array(np.broadcast_arrays(np.zeros(1), *timing))
        return Waveforms(
            np.concatenate(inputs),
            np.array(offset, np.int64),
            times[1:].reshape(-1, 3, times.shape[1]).transpose(0, 2, 1).copy(),
            np.array(shape, np.int64).reshape(-1, 3),
            np.concatenate(samples, dtype=self.dtype),
        )

    def watches(self, work: np.ndarray, n_trials: int) -> list[tuple[float, int, Fault, str]]:
        """From the work memory of a run: each one's largest value, mechanism, fault and state."""
        used = n_trials if self.lanes == LANES else LANES
        found = []
        for group, block, domain, _ in self.placed:
            for at, (part, fault, state) in enumerate(block.watches):
                largest = work[domain.starts["watches"] + at * LANES :][:used].max()
                found.append((float(largest), group.members[part].number, fault, state))
        return found

    # Programs

    def _stages(self) -> list[list[tuple[Placed, bool, bool]]]:
        """Per stage of a step: the blocks, and whether each advances and whether it conducts."""
        stages: list[list[tuple[Placed, bool, bool]]] = [[], [], [], []]
        for placed in self.placed:
            advancing, conducting = placed.group.advances_in, placed.group.conducts_in
            for stage in {advancing, conducting} - {None}:
                stages[stage].append((placed, stage == advancing, stage == conducting))  # type: ignore[index]
        return stages

    def _forward(self, taping: Mapping[int, tuple[Domain, tuple[str, ...]]] | None) -> Listing:
        def passes_of(stage: list[tuple[Placed, bool, bool]]) -> list[Pass]:
            found = []
            for placed, *does in stage:
                domain, names = (taping or {}).get(id(placed), (placed.domain, None))
                found.append(
                    (domain, passes.membrane, placed.block, *does, names if does[0] else None)
                )
            return found

        everywhere = self.placed[0].domain
        pools, channels, after_spikes, electrodes = map(passes_of, self._stages())
        if taping is not None and self.concentrations:
            pools.insert(0, (everywhere, passes.carried_over, self.concentrations))
        if self.ion_currents:
            pools.append((everywhere, passes.cleared, Memory.AFTER, self.ion_currents))
        solve = [(self.up, passes.elimination), (self.down, passes.substitution)]
        meters: list[Pass] = [
            (each.domain, passes.metered, each.block)
            for each in self.placed
            if any(part.is_metered for part in each.group.parts)
        ]
        if I_MEMBRANE in self.tables:
            after_spikes.append((everywhere, passes.membrane_so_far))
            meters.append((everywhere, passes.metered, None))
        early, late = pools + channels, after_spikes + electrodes
        return self._program([*early, *late, *solve, *meters], len(early), len(early + late))

    @cached_property
    def forward(self) -> Listing:
        return self._forward(None)

    def backward(self, wanted: frozenset[Input], local: bool) -> Backward:
        """The passes that give the gradients of the states, and of the parameters `wanted`."""
        if (wanted, local) not in self._backward:
            self._backward[wanted, local] = self._new_backward(wanted, local)
        return self._backward[wanted, local]

    def _new_backward(self, wanted: frozenset[Input], local: bool) -> Backward:
        sums: list[Sums] = []
        taping, size = {}, self.frame_size

        def summing(domain: Domain) -> tuple[Domain, tuple[str, ...]]:
            learned = {name: each for name, each in domain.learned.items() if each[0] in wanted}
            start = round_up(sums[-1].place.stop if sums else self.work_size, LANES)
            if learned:
                place = slice(start, start + len(domain.rows) * len(learned) * domain.width)
                sums.append(Sums(list(learned.values()), place))
            return domain._replace(starts=domain.starts | {"sums": start}), tuple(learned)

        for placed in self.placed:
            if not local or placed.group.has_synapses:
                domain, names = summing(placed.domain)
                taping[id(placed)] = domain._replace(starts=domain.starts | {"tape": size}), names
                size += len(domain.rows) * len(passes.tape(placed.block, names)) * LANES

        def passes_of(stage: list[tuple[Placed, bool, bool]]) -> list[Pass]:
            return [
                (domain, passes.adjoint_membrane, placed.block, *does, names, local)
                for placed, *does in reversed(stage)
                if id(placed) in taping
                for domain, names in [taping[id(placed)]]
            ]

        pools, channels, after_spikes, electrodes = map(passes_of, self._stages())
        solve: list[Pass] = [(self.down, passes.broadcast)]
        if not local:
            domain, names = summing(self.down)
            solve = [(self.up, passes.adjoint_elimination)]
            # The base block goes first, since it replaces the voltage's gradient.
            solve += [(domain, passes.adjoint_substitution, names), channels.pop()]
        if self.ion_currents:
            channels.append(
                (self.placed[0].domain, passes.cleared, Memory.ADJOINT, self.ion_currents)
            )
        late = [*solve, *electrodes, *after_spikes]
        adjoint = self._program([*late, *channels, *pools], len(late), 0)
        return Backward(self._forward(taping), size, adjoint, sums)

    def _program(self, listed: list[Pass], before_spikes: int, before_solve: int) -> Listing:
        tables = {"inward": 0, "admittance": self.table, "rounding": self.rounding.start}
        tables |= self.tables | {"clock": self.clock}
        marks = before_spikes, before_solve, self.clock
        return listing_of(listed, tables, self.lanes, self.precision, marks)


def _ordered(nodes: Nodes, members: list[Member]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes by depth, the same as they lie in memory, and each node's position there.

    By depth, successive nodes seldom wait for each other. In memory, those with the same ion
    channels lie together, and so fill the rows of a single trial. A bare tip is left out: it
    carries no current, and so has its parent's voltage.
    """
    parent, is_needed, region = nodes.parent, nodes.area > 0, np.zeros(len(nodes.parent), np.int64)
    is_needed[parent[1:]] = True
    for member in sorted(members, key=lambda member: -len(member.node)):
        is_needed[member.node] = True
        if member.description.kind == "density" and member.description.states:
            lacks_it = np.ones(len(parent), np.int64)
            lacks_it[member.node] = 0
            region = np.unique(2 * region + lacks_it, return_inverse=True)[1]
    region[0] = -1  # The loop over time looks for the root at the start.
    depth, ancestor = (parent >= 0).astype(np.int64), parent.clip(0)
    while ancestor.any():
        depth, ancestor = depth + depth[ancestor], ancestor[ancestor]
    needed = np.flatnonzero(is_needed)
    by_depth = needed[depth[needed].argsort(kind="stable")]
    order = by_depth[region[by_depth].argsort(kind="stable")]
    position = np.zeros(len(parent), np.int64)
    position[order] = np.arange(len(order))
    return by_depth, order, np.where(is_needed, position, position[parent])
