"""Rules of one's own: they act, and cannot break the budget or the allowed sites."""

import numpy as np
import pytest
from helpers import small_network, small_task, wiring
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import Cell, DeepST, DendrosimError, GuidedRegrowth, Network, Rewiring, train
from dendrosim.learning.rewiring import rewired
from dendrosim.learning.views import Moment
from dendrosim.models.engine import Engine
from dendrosim.network.convert import flatten

ENGINES = pytest.mark.parametrize(
    "engine", ["fused", pytest.param("torch", marks=pytest.mark.slow)]
)
MODELS = pytest.mark.parametrize(
    "model", ["dendrinet", pytest.param("cable", marks=pytest.mark.slow)]
)
SITES = {"inh": {"sections": "distal", "channels": range(2, 6)}}
TASK = small_task()


class Weakest(Rewiring):
    interval = 2

    def prune(self, synapses):
        return synapses.weight.argmin()

    def grow(self, places, count):
        free = np.setdiff1d(np.arange(40), places.existing.channel)
        return places.at(section=1, channel=free[0])


def start(model, n_channels=8):
    cell = Cell("binary_depth1", model=model)
    network = Network(cell, 2, synapses_per_section=3, sites=SITES).wire(n_channels)
    return flatten(network)


STARTS = {model: start(model) for model in ("dendrinet", "cable")}


def moment_of(flat, seed=0, batch=None, engine=None):
    return Moment(
        flat,
        10,
        np.zeros(flat.section.shape, int),
        np.random.default_rng(seed),
        lambda: batch,
        lambda network, samples: network.gradients(samples, "exact", engine).weight,
        lambda network, samples: network.voltages(samples, engine),
    )


@ENGINES
@MODELS
def test_a_rule_moves_synapses_where_it_says_at_its_interval(engine, model):
    network = Network(Cell("binary_depth1", model=model), synapses_per_section=6).wire(40)
    before = network.synapse_table()
    # Two steps make an epoch, so there is one round in each.
    history = train(network, TASK, plasticity=Weakest(), engine=engine, max_epochs=3)
    assert history.turnover.values.tolist() == [8, 8, 8]
    keys = ["cell", "section", "channel", "valence"]
    grown = network.synapse_table().merge(before[keys], how="left", indicator=True)
    grown = grown[grown._merge == "left_only"]
    assert len(network.synapses) == len(before)
    assert len(grown) >= 6
    assert set(grown.section) == {"dend[0]"}


@ENGINES
def test_a_rule_that_moves_nothing_is_no_rewiring(engine):
    class Idle(Rewiring):
        interval = 1

        def prune(self, synapses):
            return synapses.gradient > np.inf

    frozen, ruled = small_network(), small_network()
    train(frozen, TASK, plasticity=None, engine=engine, max_epochs=4)
    train(ruled, TASK, plasticity=Idle(), engine=engine, max_epochs=4)
    assert wiring(frozen) == wiring(ruled)


def test_a_subclass_of_deepst_is_not_ignored():
    class Gentle(DeepST):
        def prune(self, synapses):
            return synapses[super().prune(synapses) & (synapses.valence == "exc")]

    network = small_network().wire(40)
    before = wiring(network).keys()
    train(network, TASK, plasticity=Gentle(noise=0.5), max_epochs=5)
    assert {site[2] for site in wiring(network).keys() - before} == {"exc"}


def test_a_rule_sees_ages_that_restart_when_a_synapse_grows():
    seen = []

    class First(Rewiring):
        interval = 3

        def prune(self, synapses):
            if (synapses.cell, synapses.valence) == (0, "exc"):
                seen.append((synapses.step, synapses.age.min(), synapses.age.max()))
            return [0]

    train(small_network(), TASK, plasticity=First(), max_epochs=5)
    assert seen == [(3, 3, 3), (6, 3, 6), (9, 3, 9)]


@MODELS
def test_a_candidates_gradient_is_the_slope_of_the_loss(model):
    """Against the difference that a small synapse there makes."""
    network = Network(Cell("binary_depth1", model=model), synapses_per_section=3).wire(40)
    flat, batch, found = flatten(network), TASK.train[:64], {}

    class Looking(Rewiring):
        def prune(self, synapses):
            channel = np.setdiff1d(np.arange(40), synapses.channel)[0]
            if synapses.cell == 2:
                found[synapses.valence, int(channel)] = synapses.at(1, channel, 0.3).gradient[0]
            return []

    rewired(moment_of(flat, batch=batch, engine=Engine("fused")), Looking())

    def loss(table):
        import torch

        logits = network.copy().set_synapses(table).compile(dtype=torch.float64)(batch.x)
        return torch.nn.functional.cross_entropy(logits, torch.tensor(batch.y)).item()

    table = network.synapse_table()
    for (valence, channel), gradient in found.items():
        more = table.copy()
        more.loc[len(more)] = [2, "dend[0]", 0.3, channel, valence, 1e-6]
        assert gradient == pytest.approx((loss(more) - loss(table)) / 1e-6, rel=5e-3)


def test_guided_regrowth_takes_the_most_negative_gradients():
    offered = []

    class Watched(GuidedRegrowth):
        def grow(self, places, count):
            chosen = super().grow(places, count)
            offered.append((np.sort(places.gradient)[:count], chosen.gradient, len(places) / count))
            return chosen

    train(small_network(), TASK, plasticity=Watched(noise=0.5, interval=2), max_epochs=2)
    assert offered
    for best, chosen, per_synapse in offered:
        assert best.tolist() == chosen.tolist()
        assert per_synapse > 1


indices = st.lists(st.integers(-12, 12), max_size=12)
answers = st.one_of(
    indices, st.lists(st.booleans(), max_size=10), st.sampled_from([None, "all", 0.5, [[0]], True])
)


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    model=st.sampled_from(list(STARTS)),
    answer=answers,
    prunes_all=st.booleans(),
    growth=st.sampled_from(["offered", "at", "repeat", "short", "overwrite", "existing", "array"]),
    place=st.tuples(st.integers(-1, 3), st.integers(-1, 8), st.floats(-0.2, 1.2)),
    vandal=st.booleans(),
)
def test_no_rule_can_break_the_budget_or_the_sites(
    model, answer, prunes_all, growth, place, vandal
):
    class Unruly(Rewiring):
        def prune(self, synapses):
            if vandal:
                synapses.weight[:], synapses.section[:], synapses.channel[:] = -1, 0, 0
            return np.ones(len(synapses), bool) if prunes_all else answer

        def grow(self, places, count):
            if growth == "overwrite":
                places.section[:], places.channel[:], places.x[:] = place
            if growth == "at":
                return places.at([place[0]] * count, *place[1:])
            return {
                "repeat": places[[0] * count],
                "short": places[: count - 1],
                "existing": places.existing[:count],
                "array": np.arange(count),
            }.get(growth, places[:count])

    before = STARTS[model]
    kept = {name: getattr(before, name).copy() for name in ("section", "channel", "weight")}
    try:
        after, moved = rewired(moment_of(before), Unruly())
    except DendrosimError as error:
        assert "The rule Unruly is at fault" in str(error)
        after, moved = before, np.zeros(before.used.shape, bool)
    for name, values in kept.items():
        assert np.array_equal(getattr(before, name), values)
        assert np.array_equal(getattr(after, name)[~moved], values[~moved])
    assert np.array_equal(after.used, before.used)
    cell, valence, _ = np.nonzero(used := after.used)
    section, channel = after.section[used], after.channel[used]
    assert (after.weight[used] > 0).all()
    assert ((after.position >= 0) & (after.position <= 1)).all()
    assert set(channel) <= set(range(8))
    assert set(section[valence == 1]) <= {1, 2}
    assert set(channel[valence == 1]) <= {2, 3, 4, 5}
    if model == "dendrinet":
        assert len(set(zip(cell, valence, section, channel, strict=True))) == len(cell)


def test_a_rule_at_fault_leaves_the_network_as_it_was():
    class Trespassing(Weakest):
        def grow(self, places, count):
            return places.at(section=0, channel=39)

    network = Network(Cell("binary_depth1"), synapses_per_section=3, sites=SITES).wire(40)
    before = wiring(network)
    with pytest.raises(DendrosimError, match=r"Trespassing .* input 39 on soma"):
        train(network, TASK, plasticity=Trespassing())
    assert wiring(network) == before


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Rewiring, "would do nothing"),
        (lambda: Weakest, "instance of Rewiring"),
        (lambda: Weakest(interval=0), "interval must be at least 1"),
        (lambda: Weakest(intervall=3), "Did you mean 'interval'"),
        (lambda: GuidedRegrowth(candidates=0), "candidates must be at least 1"),
    ],
)
def test_unusable_rules_are_refused(make, message):
    with pytest.raises(DendrosimError, match=message):
        train(small_network(), TASK, plasticity=make())
