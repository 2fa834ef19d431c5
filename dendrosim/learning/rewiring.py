"""Applies any rule to any trainer, and keeps the budget and the allowed sites whatever it says."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Generic

import numpy as np

from dendrosim.learning.fitting import CURVES, PausingTrainer, State
from dendrosim.learning.rules import Rewiring
from dendrosim.learning.slots import Places, Slots
from dendrosim.learning.views import (
    Moment,
    Net,
    Probe,
    SynapseView,
    candidates,
    checked_places,
    held_places,
    present,
)
from dendrosim.stimuli.task import Split
from dendrosim.support.errors import DendrosimError, counted
from dendrosim.support.seeds import Stream, generator

_STEPS_PER_CALL = 50


def rewired(moment: Moment[Net], rule: Rewiring) -> tuple[Net, np.ndarray]:
    """One round of a rule: the network after it, and a mask of the slots that it filled anew."""
    network, probe = moment.network, Probe(moment, {})
    moved = np.zeros(network.section.shape, bool)
    kept, offered = {}, {}
    for cell, valence in np.argwhere(network.used.any(axis=2)).tolist():
        at = (cell, valence)
        doomed = _doomed(rule, present(probe, at))
        if not network.is_spatial:
            doomed = _sparing_last_synapses(network, at, doomed)
        if count := int(np.count_nonzero(doomed)):
            moved[at][: len(doomed)] = doomed
            kept[at] = Places(*(values[~doomed] for values in held_places(network, at)))
            offered[at] = network.free_places(
                moment.rng, valence, count * rule.candidates, kept[at]
            )
    section, position, channel = (
        values.copy() for values in (network.section, network.position, network.channel)
    )
    probe = Probe(moment, offered)
    for at, places in offered.items():
        count = int(np.count_nonzero(moved[at]))
        shown = candidates(probe, at, Places(*(values.copy() for values in places)))
        new = _grown(rule, network, shown, count)
        _require_free(rule, network, at, new, kept[at])
        section[at][moved[at]], position[at][moved[at]], channel[at][moved[at]] = new
    weight = np.where(moved, rule.new_weight, network.weight)
    return replace(
        network, section=section, position=position, channel=channel, weight=weight
    ), moved


def _broken(rule: Rewiring, method: str, problem: str) -> DendrosimError:
    return DendrosimError(f"The rule {type(rule).__name__} is at fault: its {method} {problem}.")


def _doomed(rule: Rewiring, synapses: SynapseView) -> np.ndarray:
    count, answer = len(synapses), rule.prune(synapses)
    if isinstance(answer, SynapseView):
        answer = answer._slots if answer._at == synapses._at else None  # type: ignore[assignment]
    try:
        chosen = np.asarray(answer)
    except ValueError:
        chosen = np.asarray(None)
    if chosen.dtype == bool and chosen.shape == (count,):
        return chosen
    are_indices = chosen.ndim <= 1 and (chosen.dtype.kind in "iu" or not chosen.size)
    if not are_indices or not ((chosen >= -count) & (chosen < count)).all():
        raise _broken(
            rule,
            "prune",
            f"must return a mask over the {counted(count, 'synapse')} or indices into them, and "
            f"returned {np.array2string(chosen, threshold=6)} of shape {chosen.shape}",
        )
    doomed = np.zeros(count, bool)
    doomed[chosen.astype(np.int64)] = True
    return doomed


def _sparing_last_synapses(network: Slots, at: tuple[int, int], doomed: np.ndarray) -> np.ndarray:
    section, weight = (values[at][: len(doomed)] for values in (network.section, network.weight))
    survivors = np.bincount(section[~doomed], minlength=network.n_sections)
    last = np.flatnonzero(doomed & (survivors[section] == 0))
    if not len(last):
        return doomed
    last = last[np.argsort(-weight[last], kind="stable")]
    doomed = doomed.copy()
    doomed[last[np.unique(section[last], return_index=True)[1]]] = False
    return doomed


def _grown(rule: Rewiring, network: Slots, places: SynapseView, count: int) -> Places:
    try:
        new = rule.grow(places, count)
        if isinstance(new, SynapseView) and len(new) == count:
            # Checked again, since the rule may have written to the arrays.
            return checked_places(network, new.section, new.channel, new.x)
    except DendrosimError as error:
        raise _broken(rule, "grow", f"asked for no valid place. {str(error).rstrip('.')}") from None
    if not isinstance(new, SynapseView):
        problem = f"must return places[...] or places.at(...), not {type(new).__name__}"
    else:
        problem = f"returned {counted(len(new), 'place')} where the budget needs {count:,}"
    raise _broken(rule, "grow", problem)


def _require_free(
    rule: Rewiring, network: Slots, at: tuple[int, int], new: Places, kept: Places
) -> None:
    wrong, why = ~network.sites.allow(at[1], new.section, new.channel), "which sites does not allow"
    if not wrong.any() and not network.is_spatial:
        sites = [each.section * network.n_channels + each.channel for each in (kept, new)]
        ordered = np.sort(np.concatenate(sites))
        if len(doubled := ordered[1:][ordered[1:] == ordered[:-1]]):
            wrong, why = sites[1] == doubled[0], "where there is one already"
    if wrong.any():
        first = wrong.argmax()
        raise _broken(
            rule,
            "grow",
            f"put an {('exc', 'inh')[at[1]]} synapse of cell {at[0]} from input "
            f"{new.channel[first]} on {network.names[new.section[first]]}, {why}",
        )


class Follower:
    """One network's own copy of a rule, and what that keeps between rounds."""

    def __init__(self, rule: Rewiring, network: Slots, seed: int) -> None:
        self.rule, self.rng = copy.deepcopy(rule), generator(seed, Stream.RULE)
        self.born = np.zeros(network.section.shape, np.int64)

    def round(self, network: Net, step: int, *measures: Any) -> tuple[Net, np.ndarray]:
        """As `rewired`, given the last three fields of a `Moment`."""
        network, moved = rewired(Moment(network, step, self.born, self.rng, *measures), self.rule)
        self.born = np.where(moved, step, self.born)
        return network, moved


Round = Callable[[int, int, Callable[[], Split]], int]
"""Rewires a model at a step, given its latest batch. Returns how many synapses moved."""


class RewiringTrainer(Generic[State]):
    """A trainer that pauses at a rule's interval, for each model's own of the `rounds`."""

    def __init__(
        self,
        trainer: PausingTrainer[State],
        rounds: Sequence[Round],
        samples: Sequence[Split],
        interval: int,
        batch_size: int,
    ) -> None:
        self.trainer, self.interval, self.batch_size = trainer, interval, batch_size
        self.followers = list(zip(rounds, samples, strict=True))
        self.n_steps, self.steps_per_epoch = 0, -(-len(samples[0]) // batch_size)
        self.epochs_per_call = max(
            1, min(trainer.epochs_per_call, _STEPS_PER_CALL * self.interval // self.steps_per_epoch)
        )
        self.best, self.current = trainer.best, trainer.current

    @property
    def n_models(self) -> int:
        return len(self.followers)

    def advance(self, n_epochs: int) -> np.ndarray:
        return np.stack([self._epoch() for _ in range(n_epochs)], axis=1)

    def _epoch(self) -> np.ndarray:
        first, turnover = 0, np.zeros(self.n_models)
        while first < self.steps_per_epoch:
            end = min(first + self.interval - self.n_steps % self.interval, self.steps_per_epoch)
            self.trainer.train_steps(first, end)
            self.n_steps, first = self.n_steps + end - first, end
            if self.n_steps % self.interval == 0:
                turnover += [self._rewire(model, end) for model in range(self.n_models)]
        curves = self.trainer.end_epoch()
        curves[:, CURVES.index("turnover")] += turnover
        return curves

    def _rewire(self, model: int, steps_in_epoch: int) -> int:
        take_round, samples = self.followers[model]
        # A whole batch of the latest samples, also where the epoch's last batch is short.
        rows = self.trainer.order(model)[: steps_in_epoch * self.batch_size][-self.batch_size :]
        return take_round(model, self.n_steps, cache(lambda: samples[rows]))

    def retain(self, models: Sequence[int]) -> None:
        self.trainer.retain(models)
        self.followers = [self.followers[model] for model in models]
