"""Refusing, before any training, the measures that could not be made after it."""

from typing import Any

import numpy as np

from dendrosim.analysis import spatial_pairs
from dendrosim.cells.selection import matching
from dendrosim.cells.synapse import VALENCES
from dendrosim.experiments.baselines import DISCRIMINANTS
from dendrosim.experiments.lesion_kinds import require_equal_blocks
from dendrosim.experiments.lesions import Lesion, part_of
from dendrosim.learning.settings import Training
from dendrosim.models.circuit.flat import readout_of
from dendrosim.models.interface import FlatNetwork
from dendrosim.protocol.measuring import NEED_SPACE, Measures, has_population
from dendrosim.protocol.recipes import Recipe
from dendrosim.protocol.schema import LesionKeys, RecordingKeys, ReplayKeys
from dendrosim.protocol.stimuli import Stimulus, task_for
from dendrosim.protocol.study import Experiment
from dendrosim.protocol.trained_model import TRIALS_AT_ONCE, chosen_quantities, quantities_of
from dendrosim.stimuli import spike_checks
from dendrosim.stimuli.groups import require_groupable
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge
from dendrosim.support.yaml_reader import KeyPath


def require_space(experiment: Experiment) -> None:
    """For an experiment without any cable cell: refuse what would be measured on none."""
    protocol = experiment.protocol
    asked: dict[KeyPath, list[Any]] = {
        ("analyses",): protocol.analyses,
        ("replay",): ["replay"] if protocol.replay else [],
        **{("lesions", index): keys.kind for index, keys in enumerate(protocol.lesions)},
    }
    for at, names in asked.items():
        for name in NEED_SPACE.intersection(names):
            raise experiment.document.error(
                at, f"{name} needs a cell with space and time. Give cell the key model: cable."
            )


def require_populations(experiment: Experiment, recipes: list[Recipe]) -> None:
    """Refuse what would be measured in no condition, for want of its population."""
    protocol, document = experiment.protocol, experiment.document
    names = [name for each in recipes if each.circuit for name in each.circuit.populations]
    if "tuning" in protocol.analyses and not names:
        raise document.error(("analyses",), "tuning needs a hidden population, under circuit.")
    for index, keys in enumerate(protocol.lesions):
        if keys.population is not None:
            with document.located("lesions", index):
                checks.choice("population", keys.population, names)


def check_fit(
    experiment: Experiment, measures: Measures, recipe: Recipe, stimulus: Stimulus
) -> None:
    protocol, document, bare = experiment.protocol, experiment.document, recipe.bare
    asked = measures.analyses | ({"replay"} if measures.replay else set())
    for name in asked & {"stimulus", "redrawn_times", "replay"} if recipe.circuit else ():
        raise document.error(
            ("circuit",), f"{name} is for a single network, and not for a circuit."
        )
    if measures.needs_blocks and not stimulus.has_blocks:
        with document.located("stimulus"):
            require_groupable(stimulus.n_channels)
    for index, keys in enumerate(protocol.lesions):
        with document.located("lesions", index):
            _check_lesion(keys, recipe, stimulus)
    if measures.recordings:
        with document.located("recordings"):
            _check_recordings(measures.recordings, bare, stimulus)
    if measures.replay:
        with document.located("replay"):
            if recipe.training.readout != "voltage":
                raise DendrosimError("replay reads the soma's voltage, and needs readout: voltage.")
            _check_replay(measures.replay, bare, stimulus)
    with document.located("analyses"):
        if "redrawn_times" in measures.analyses and not stimulus.has_spikes:
            raise DendrosimError("redrawn_times needs spikes, and this stimulus has rates.")
        if "spatial_clustering" in measures.analyses:
            spatial_pairs.require_room(bare.n_sections, sum(recipe.budget))
    with document.located("baselines"):
        _check_baselines(protocol.baselines, stimulus)


def recorded_values(keys: RecordingKeys, recipe: Recipe, stimulus: Stimulus) -> float:
    """Of one quantity of one model. At steady state every compartment is computed."""
    bare = readout_of(
        recipe.model.prepared(recipe.training, stimulus.silent_sample(stimulus.duration))
    )
    per_place = _test_samples(keys.samples_per_class, stimulus) * bare.n_cells
    if bare.dt is None or stimulus.duration is None:
        return per_place * bare.n_compartments
    return per_place * max(1, _sections(keys.sections, bare)) * (stimulus.duration / bare.dt + 1)


def _test_samples(per_class: int, stimulus: Stimulus) -> int:
    return min(per_class * stimulus.n_classes, stimulus.n_samples // 10)


def _sections(selectors: list[str], bare: FlatNetwork) -> int:
    """How many are named. A name that fits none is refused."""
    return int(matching(selectors, bare.names, bare.layers.tolist()).sum()) if selectors else 0


def _check_lesion(keys: LesionKeys, recipe: Recipe, stimulus: Stimulus) -> None:
    if not has_population(recipe.model, keys.population):
        return
    bare = part_of(recipe.model, keys.population)
    if recipe.circuit and "relabel_blocks" in keys.kind:
        raise DendrosimError("relabel_blocks needs blocks of one size, which a circuit lacks.")
    _sections(keys.sections, bare)
    if "block" in keys.kind:
        block = Lesion.checked(
            recipe.model, "block", "both", None, keys.sections, keys.mechanism, keys.population
        )
        lesioned = block.apply(recipe.model, None, seed=0)
        lesioned.prepared(recipe.training, stimulus.silent_sample(stimulus.duration))
    if "relabel_blocks" not in keys.kind:
        return
    if stimulus.pools and keys.valence != ["exc"]:
        raise DendrosimError(
            "relabel_blocks needs blocks of one size, and inhibitory_pools fall unevenly into "
            "the blocks. Give it valence: exc."
        )
    if stimulus.trials is not None and not isinstance(stimulus.options["groups"], list):
        raise DendrosimError(
            "relabel_blocks needs groups of one size, and those that are found need not be. "
            "List them in stimulus.groups."
        )
    for valence, name in enumerate(VALENCES):
        allowed = bare.sites.of(valence)[1]
        may_be_uneven = stimulus.trials is not None or len(allowed) < stimulus.n_channels
        if may_be_uneven and not {name, "both"}.isdisjoint(keys.valence):
            require_equal_blocks(np.asarray(task_for(stimulus, 0).block)[:, allowed])


def _check_recordings(keys: RecordingKeys, bare: FlatNetwork, stimulus: Stimulus) -> None:
    is_timed = bare.is_spatial and stimulus.has_spikes
    if keys.sections and not _sections(keys.sections, bare) and is_timed:
        raise DendrosimError(f"sections names {abridge(keys.sections)}, and this cell has none.")
    for name in chosen_quantities(keys, bare):
        checks.choice(f"variable of model: {bare.model}", name, quantities_of(bare))


def _check_replay(keys: ReplayKeys, bare: FlatNetwork, stimulus: Stimulus) -> None:
    if stimulus.has_spikes:
        raise DendrosimError(
            "replay turns rates into spikes, and this stimulus has spikes already."
        )
    bare.prepared(Training(dt=keys.dt), stimulus.silent_sample(keys.duration))
    n_trials = min(TRIALS_AT_ONCE, _test_samples(keys.samples_per_class, stimulus))
    spike_checks.require_room(stimulus.expected_spikes(n_trials, keys.duration, max(keys.rates)))


def _check_baselines(names: list[Any], stimulus: Stimulus) -> None:
    if "qda_z" in names and (stimulus.kind != "pcc" or stimulus.poisson or stimulus.pools):
        raise DendrosimError("qda_z needs PCC's Gaussian variables. Use qda.")
    if set(DISCRIMINANTS).intersection(names):
        per_channel = 4 * stimulus.n_samples + stimulus.n_classes * stimulus.n_channels
        needed = 8 * stimulus.n_channels * per_channel
        limits.require_memory(needed, "Discriminant analysis", "Leave out those baselines.")
