"""What the spikes of each source do to one cell's frame, and the gradients that come back."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dendrosim.formulas.compiler import Format, Kernel, kernel_for
from dendrosim.formulas.expression import evaluate, symbols_in
from dendrosim.formulas.memory import COEFFICIENTS, LANES
from dendrosim.mechanisms.equilibrium import jumps
from dendrosim.models.cable.membrane import of_trials
from dendrosim.models.cable.time.fused import passes
from dendrosim.models.cable.time.fused.layout import Layout
from dendrosim.models.cable.time.fused.steps import Events, Targets, Tile
from dendrosim.models.cable.time.inputs import Input, add_gradient
from dendrosim.models.cable.time.plan import Plan

_NONE = np.zeros(0, np.int64)
_CALL_LENGTH = 6
_NO_CALLS = np.zeros((0, _CALL_LENGTH), np.int64)


def _stacked(blocks: list[np.ndarray], dtype: Any) -> np.ndarray:
    """Each is over (row, trial), where one trial may stand for all."""
    n_trials = max((each.shape[1] for each in blocks), default=1)
    wide = (np.broadcast_to(each, (len(each), n_trials)) for each in blocks)
    return np.concatenate([np.zeros((0, n_trials)), *wide], dtype=dtype)


def _of_tile(values: np.ndarray, tile: Tile) -> np.ndarray:
    return of_trials(values, slice(tile.first_trial, tile.first_trial + tile.n_trials))


class Wiring:
    """A target is a state to which a spike adds. An event is a call of a receptor's own kernel.

    The gradient has a row for each target, and then some for each event.
    """

    def __init__(self, plan: Plan, inputs: Mapping[Input, np.ndarray], layout: Layout) -> None:
        self.plan, self.inputs, self.layout = plan, inputs, layout
        self.starts = {key: x for (kind, key), x in inputs.items() if kind == "start" and x.any()}
        """The initial values that are not all 0."""
        self.n_sources = plan.spikes.n_sources if plan.spikes else 0
        self._unsummed: list[tuple[int, np.ndarray]] = []
        """A mechanism, and the contacts that it has in this cell."""
        self._added: list[tuple[Input, np.ndarray]] = []
        sources, offsets, amounts = [_NONE], [_NONE], []
        for index, contacts in plan.membrane.contacts() if plan.spikes else ():
            group = plan.membrane.groups[index]
            own = np.flatnonzero(group.cell[contacts.instance] == layout.cell)
            instance = contacts.instance[own] - group.cell.searchsorted(layout.cell)
            if not contacts.are_summed and len(own):
                self._unsummed.append((index, own))
            for name in jumps(group.description) or ():
                self._added.append((key := Input("amount", (index, name)), own))
                sources.append(self._sources(index, own))
                offsets.append(layout.offsets((index, name))[instance])
                amounts.append(inputs[key][own])
        starts, self._target_order = self._by_source(sources)
        offset, amount = (
            np.concatenate(offsets, dtype=np.uint32, casting="unsafe"),
            _stacked(amounts, layout.dtype),
        )
        self.targets = Targets(starts, offset[self._target_order], amount[self._target_order])
        self._event_starts, self._event_order = self._by_source(
            [_NONE, *(self._sources(*each) for each in self._unsummed)]
        )
        self.forward = self._calls(None)

    def _sources(self, index: int, contacts: np.ndarray) -> np.ndarray:
        assert self.plan.spikes is not None
        return self.plan.spikes.of_contacts[index][contacts]

    def _by_source(self, sources: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        source = np.concatenate(sources)
        order = source.argsort(kind="stable")
        return source[order].searchsorted(np.arange(self.n_sources + 1)).astype(np.uint32), order

    def _learned(self, index: int, wanted: Collection[Input]) -> tuple[str, ...]:
        read = sorted(symbols_in(self.plan.membrane.groups[index].description.event.values()))
        return tuple(name for name in read if Input("parameter", (index, name)) in wanted)

    def _kernel(self, index: int, wanted: Collection[Input] | None) -> tuple[Kernel, np.ndarray]:
        """And where each instance's states start."""
        description = self.plan.membrane.groups[index].description
        offsets = {name: self.layout.offsets((index, name)) for name in description.own_states}
        first = offsets[description.own_states[0]]
        columns = tuple((name, int(each[0] - first[0]) // LANES) for name, each in offsets.items())
        form = Format(1, 1, self.layout.precision)
        if wanted is None:
            return kernel_for(form, passes.event, description, columns), first
        learned = self._learned(index, wanted)
        return kernel_for(form, passes.adjoint_event, description, columns, learned), first

    def _calls(self, wanted: Collection[Input] | None) -> tuple[np.ndarray, np.ndarray]:
        """And their coefficients. They go backward if any gradients are `wanted`."""
        calls, blocks, n_coefficients = [_NO_CALLS], [], 0
        for index, own in self._unsummed:
            kernel, first = self._kernel(index, wanted)
            given = {
                name: self.inputs[Input("parameter", (index, name))] for name in kernel.parameters
            }
            values = {name: each[own] if each.ndim else each for name, each in given.items()}
            formulas = kernel.coefficients[COEFFICIENTS]
            columns = np.broadcast_arrays(np.zeros((len(own), 1)), *evaluate(formulas, values))
            block = np.stack(columns, axis=1)[:, 1:].reshape(-1, columns[0].shape[1])
            starts: dict[str, Any] = {"states": first, "stack": 0}
            starts[COEFFICIENTS] = n_coefficients + len(formulas) * np.arange(len(own))
            calls.append(call := np.zeros((len(own), _CALL_LENGTH), np.int64))
            for at, column in enumerate(kernel.call(range(1), starts)):
                call[:, at] = column
            blocks.append(block)
            n_coefficients += len(block)
        return np.concatenate(calls)[self._event_order], _stacked(blocks, self.layout.dtype)

    def targets_of(self, tile: Tile) -> Targets:
        return self.targets._replace(amount=_of_tile(self.targets.amount, tile).copy())

    def events(self, tile: Tile, wanted: Collection[Input] | None = None) -> tuple[Events, Events]:
        """Forward and backward. If gradients are `wanted`, a stack keeps every event's states."""
        groups, dtype, position = (
            self.plan.membrane.groups,
            self.layout.dtype,
            np.zeros(1, np.int64),
        )
        depth = max((len(groups[at].description.states) for at, _ in self._unsummed), default=0)
        stride = 0 if wanted is None else depth
        if self._unsummed:
            counts = np.diff(self._event_starts)[tile.spike_source]
            position = np.append(0, counts.cumsum(dtype=np.int64)) * stride
        stack = np.zeros(position[-1] + depth, dtype)

        def with_calls(calls: np.ndarray, coefficients: np.ndarray, width: int) -> Events:
            own, scratch = _of_tile(coefficients, tile).T.copy(), np.zeros(width, dtype)
            return Events(self._event_starts, calls, own, position, stride, stack, scratch)

        forward = with_calls(*self.forward, 0)
        if wanted is None or not self._unsummed:
            return forward, forward
        width = max(len(self._learned(index, wanted)) for index, _ in self._unsummed)
        return forward, with_calls(*self._calls(wanted), width)

    def add_gradients(
        self, rows: np.ndarray, trials: range, gradients: dict[Input, np.ndarray]
    ) -> None:
        """From those over (row, trial of the tile)."""
        n_targets, first = len(self._target_order), 0
        of_targets = np.empty_like(rows[:n_targets])
        of_targets[self._target_order] = rows[:n_targets]
        for key, own in self._added:
            if key in gradients:
                add_gradient(gradients[key], own, trials, of_targets[first : first + len(own)])
            first += len(own)
        if self._unsummed:
            of_events = rows[n_targets:].reshape(len(self._event_order), -1, rows.shape[1])
            of_events, first = of_events[self._event_order.argsort()], 0
        for index, own in self._unsummed:
            for at, name in enumerate(self._learned(index, gradients)):
                found = of_events[first : first + len(own), at]
                add_gradient(gradients[Input("parameter", (index, name))], own, trials, found)
            first += len(own)
