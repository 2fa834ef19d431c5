"""The cable in time, stated in torch. It runs on any device, and autograd differentiates it."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from dendrosim.formulas.calculus import derivative
from dendrosim.formulas.expression import Formula, symbol
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.integrators import Fault, after_step, step_of, watched
from dendrosim.mechanisms.patch import TO_DENSITY, current_in_na
from dendrosim.models.cable.membrane import State
from dendrosim.models.cable.time.diagnosis import Watch, not_finite, report_watches
from dendrosim.models.cable.time.plan import I_MEMBRANE, METERED, Observation, Plan, Recorded


@cache
def _currents(description: Description) -> list[Formula]:
    """In nA, its slope, and the densities of the ions' currents."""
    current = current_in_na(description)
    carried = [symbol(TO_DENSITY) * description.currents[name] for name in description.carries]
    return [current, derivative(current, "v"), *carried]


class Simulation:
    """With `local` credit, gradients treat each synapse's current as if it entered the soma."""

    def __init__(self, plan: Plan, observation: Observation, local: bool = False) -> None:
        self.plan, self.observation, self.local = plan, observation, local
        self.membrane = membrane = plan.membrane
        self.backend = backend = membrane.backend
        self.axial, self.capacitive = membrane.axial, membrane.capacitance / plan.dt
        # As in NEURON, a pool sees the old currents, and a gate the new concentration.
        present = [(i, g.description) for i, g in enumerate(membrane.groups) if len(g.node)]
        self.mechanisms = sorted(present, key=lambda each: not each[1].writes)
        self.amounts = {key: weight * jump for key, (weight, jump) in plan.amounts.items()}
        self.watches: dict[tuple[int, Fault, str], Tensor] = {}
        n_cells = membrane.cable.n_cells
        self.sites = backend.index(observation.nodes * n_cells + np.arange(n_cells)[:, None])
        self.probes = {
            key: self.sites.ravel() if instances is None else backend.index(instances)
            for key, instances in observation.states.items()
        }
        if (spikes := plan.spikes) is not None:
            order = spikes.step.argsort(kind="stable")
            trial = np.arange(plan.count).repeat(np.diff(spikes.starts))
            self.spike_step = spikes.step[order]
            self.spike_code = backend.index((spikes.source.astype(int) * plan.count + trial)[order])
            self.sources = {
                index: backend.index(each) for index, each in spikes.of_contacts.items()
            }

    def forward(self) -> Recorded:
        plan, (first, every, span, n_samples) = self.plan, self.observation.sampling
        state = {key: x.expand(-1, plan.count) if x.ndim else x for key, x in plan.start.items()}
        # Autograd keeps one state per window, and repeats a window's steps when it needs them.
        run: Any = partial(checkpoint, self._window, use_reentrant=False)
        run = run if torch.is_grad_enabled() else self._window
        end, window = plan.n_steps + 1, math.isqrt(plan.n_steps)
        sums: dict[int, Tensor] = {}
        crossings = [np.zeros((0, 4), np.int64)]
        for start in range(0, end, window):
            steps, watches = range(start, min(start + window, end)), dict(self.watches)
            before, (state, seen, crossed) = state, run(state, steps)
            if not state["v"].isfinite().all():  # Asking in every step would hold a GPU up.
                self.watches = watches
                self._explain_failure(before, steps)
            crossings += crossed
            plan.on_progress(len(steps) / end)
            for step, values in seen.items():
                sample = (step - first) // every
                sums[sample] = sums[sample] + values if sample in sums else values
        report_watches(self.membrane, self._watches())
        means = torch.stack([sums[sample] for sample in range(n_samples)], dim=-1) / span
        parts = means.transpose(0, 1).split([len(each) for each in self.probes.values()], dim=1)
        states = {
            k: self.observation.shaped(k, x) for k, x in zip(self.probes, parts, strict=False)
        }
        return Recorded(states, np.concatenate(crossings))

    def _window(
        self, state: State, steps: range
    ) -> tuple[State, dict[int, Tensor], list[np.ndarray]]:
        (first, every, span, _), threshold = self.observation.sampling, self.observation.threshold
        seen, crossings = {}, []
        for time in steps:
            before, state = state, self._step(dict(state), time - 1) if time else state
            if time >= first and (time - first) % every < span:
                observed = [state[key][probes] for key, probes in self.probes.items()]
                seen[time] = torch.cat([state["v"][:0], *observed])
            if threshold is not None:
                was_above, is_above = (s["v"][self.sites] > threshold for s in (before, state))
                crossed = (is_above & ~was_above).movedim(2, 0).nonzero().cpu().numpy()
                crossings += [np.insert(crossed, 3, time, axis=1)] if len(crossed) else []
        return state, seen, crossings

    def _step(self, state: State, step: int) -> State:
        """Backward Euler, in NEURON's order."""
        membrane, dt = self.membrane, self.plan.dt
        v = state["v"] = state["v"].detach() if self.local else state["v"]
        self._deliver(state, step)

        state["t"] = self.backend.array((step + 0.5) * dt)
        now, nothing = state | self.plan.played(step), torch.zeros_like(v)
        state |= dict.fromkeys(membrane.ion_currents, nothing)
        outward, slope, electrodes = nothing, membrane.by_site(self.capacitive), {}
        for index, description in self.mechanisms:
            current, its_slope, *carried = membrane.evaluate(index, _currents(description), now)
            outward = outward + membrane.spread(index, current)
            slope = slope + membrane.spread(index, its_slope)
            if description.kind == "electrode":
                electrodes[index] = current, its_slope
            for name, density in zip(description.carries, carried, strict=True):
                if name in membrane.ion_currents:
                    density = density.detach() if self.local else density
                    state[name] = state[name] + membrane.spread(index, density)

        inward = membrane.axial_current(self.axial, membrane.by_node(v)) - membrane.by_node(outward)
        change = membrane.by_site(self.backend.solve(membrane.by_node(slope), self.axial, inward))
        change = change.detach() if self.local else change
        state["v"] = v + change
        if self.local or I_MEMBRANE in state:
            state[I_MEMBRANE] = leaving = outward + slope * change
        for index, (current, its_slope) in electrodes.items():
            state[index, METERED] = current + its_slope * change[membrane.sites[index]]
            if I_MEMBRANE in state:
                through_electrode = membrane.spread(index, state[index, METERED])
                state[I_MEMBRANE] = state[I_MEMBRANE] - through_electrode

        state["t"] = self.backend.array((step + 1) * dt)
        self._advance(state)
        if self.local:
            entering = -membrane.by_node(leaving).sum(dim=0)
            moved = membrane.by_node(state["v"]) + (entering - entering.detach())
            state["v"] = membrane.by_site(moved)
        return state

    def _advance(self, state: State) -> None:
        dt = self.backend.array(self.plan.dt)
        for index, description in self.mechanisms:
            step, old = step_of(description), state | {(index, "dt"): dt}
            formulas = {n: symbol(n) + gain for n, gain in step.increments.items()} | step.assigned
            found = self.membrane.evaluate(index, formulas.values(), old)
            new = dict(zip(formulas, found, strict=True))
            self.membrane.store(index, new, state)
            self._watch(index, old | {(index, after_step(name)): x for name, x in new.items()})

    @torch.no_grad()
    def _watch(self, index: int, state: State) -> None:
        signs = watched(self.membrane.groups[index].description)
        found = self.membrane.evaluate(index, signs.values(), state)
        for (fault, name), sign in zip(signs, found, strict=True):
            key, now = (index, fault, name), sign.nan_to_num(nan=0, posinf=math.inf).max()
            self.watches[key] = now.fmax(self.watches.get(key, now))

    def _deliver(self, state: State, step: int) -> None:
        if (spikes := self.plan.spikes) is None:
            return
        bounds = self.spike_step.searchsorted(np.array([step, step + 1], np.uint32))
        codes, shape = self.spike_code[slice(*bounds)], (spikes.n_sources, self.plan.count)
        counts = codes.bincount(minlength=math.prod(shape)).view(shape)
        for index, contacts in self.membrane.contacts():
            own, event = counts[self.sources[index]], self.membrane.groups[index].description.event
            for name in event if contacts.are_summed else ():
                added = self.amounts[index, name] * own
                instance = self.backend.index(contacts.instance)
                state[index, name] = state[index, name].index_add(0, instance, added)
            for nth in range(0 if contacts.are_summed else int(own.max())):
                after = self.membrane.evaluate(index, event.values(), state)
                for name, new in zip(event, after, strict=True):
                    state[index, name] = torch.where(own > nth, new, state[index, name])

    def _watches(self) -> list[Watch]:
        return [(largest.item(), *key) for key, largest in self.watches.items()]

    @torch.no_grad()
    def _explain_failure(self, state: State, steps: range) -> None:
        """Take the steps again, up to the first whose result is not finite."""
        for step in (time - 1 for time in steps if time):
            watches, before, state = self._watches(), state, self._step(dict(state), step)
            if len(failed := (~self.membrane.by_node(state["v"])[0].isfinite()).nonzero()):
                cell, trial = failed[0].tolist()
                v = self.backend.numpy(self.membrane.by_node(before["v"])[:, cell, trial])
                raise not_finite(self.membrane, cell, trial, step * self.plan.dt, v, watches)
