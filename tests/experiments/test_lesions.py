from collections import Counter

import numpy as np
import pytest
from helpers import small_network, small_task, wiring
from hypothesis import given
from hypothesis import strategies as st

from dendrosim import Cell, DendrosimError, DendrosimWarning, Network, accuracy, analysis, lesion
from dendrosim.experiments.lesion_kinds import KINDS

TASK = small_task()

NETWORKS = st.builds(
    lambda budget, seed: small_network("binary_depth2", synapses_per_section=budget).wire(
        40, seed=seed
    ),
    st.sampled_from([2, 10, 40]),
    st.integers(0, 100),
)


def census(network, *facts):
    """How many synapses share each combination of these facts, per cell and valence."""
    known = {
        "section": lambda s: s.section.name,
        "layer": lambda s: s.section.layer,
        "channel": lambda s: s.channel,
        "weight": lambda s: s.weight,
    }
    return Counter(
        (index, s.valence, *(known[fact](s) for fact in facts))
        for index, cell in enumerate(network.cells)
        for s in cell.synapses
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "kept", "changed"),
    [
        ("shuffle_weights", [("section", "channel"), ("weight",)], ("layer", "weight")),
        (
            "shuffle_section_weights",
            [("section", "channel"), ("section", "weight")],
            ("channel", "weight"),
        ),
        ("relabel_blocks", [("section", "weight")], ("channel", "weight")),
        ("shuffle_connectivity", [("layer", "weight")], ("section", "weight")),
        ("shuffle_both", [("weight",)], ("layer", "weight")),
        ("swap_within_block", [("section", "weight")], ("channel", "weight")),
        ("swap_across_blocks", [("section", "weight")], ("channel", "weight")),
        ("silence", [("section", "channel")], ("weight",)),
    ],
)
@given(
    network=NETWORKS,
    valence=st.sampled_from(["exc", "inh", "both"]),
    fraction=st.sampled_from([0.5, 1]),
)
def test_each_lesion_preserves_what_it_says(kind, kept, changed, network, valence, fraction):
    before = wiring(network)
    copy = lesion(network, kind, valence=valence, fraction=fraction, blocks=TASK)
    assert wiring(network) == before
    for facts in kept:
        assert census(copy, *facts) == census(network, *facts)
    assert census(copy, *changed) != census(network, *changed)
    touched = {site[2] for site, _ in wiring(copy).items() ^ before.items()}
    assert touched == ({"exc", "inh"} if valence == "both" else {valence})
    assert [s.coupling for s in copy.cells[0]] == [s.coupling for s in network.cells[0]]


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind not in ("block", "shuffle_position", "silence_cells")]
)
def test_a_lesion_stays_in_its_sections(trained, task, kind):
    copy = lesion(trained, kind, sections=["dend[2]", trained.cells[0].dend[3]], blocks=task)
    assert {site[1] for site, _ in wiring(copy).items() ^ wiring(trained).items()} == {
        "dend[2]",
        "dend[3]",
    }


def test_both_arms_of_the_swap_move_the_same_synapses():
    task = small_task(channels=8000, blocks=4, samples=12)  # So sparse that no two trade.
    network = small_network(synapses_per_section=4).wire(8000)
    moved = {}
    for kind in ("swap_within_block", "swap_across_blocks"):
        origin = {weight: site for site, weight in wiring(network).items()}
        after = wiring(lesion(network, kind, blocks=task, seed=3))
        moved[kind] = {
            origin[weight]: site for site, weight in after.items() if site != origin[weight]
        }
        for old, new in moved[kind].items():
            same_block = task.block[old[0], old[3]] == task.block[new[0], new[3]]
            assert same_block == (kind == "swap_within_block")
    assert moved["swap_within_block"].keys() == moved["swap_across_blocks"].keys()
    assert len(moved["swap_within_block"]) == len(network.synapses) / 2


def test_the_swap_within_blocks_keeps_every_blocks_weight(trained, task):
    def mass(network):
        total = Counter()
        for (cell, section, valence, channel), weight in wiring(network).items():
            total[cell, section, valence, block[cell, channel]] += weight
        return dict(total)

    block = task.block.values
    within, across = (
        lesion(trained, f"swap_{arm}", fraction=1, blocks=task)
        for arm in ("within_block", "across_blocks")
    )
    assert mass(within) == pytest.approx(mass(trained), rel=1e-12)
    assert accuracy(within, task) > accuracy(across, task) + 0.2
    assert analysis.clustering(across, task).h_norm.sel(cell=0, label=0).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("fraction", "n_moved"), [(0.05, 0), (0.25, 5), (1, 20)])
def test_relabelling_sends_each_block_whole_to_another(task, fraction, n_moved):
    network = small_network(synapses_per_section=100).wire(200)
    origin = {(*site[:3], weight): site[3] for site, weight in wiring(network).items()}
    after = lesion(network, "relabel_blocks", fraction=fraction, blocks=task)
    block, moves = task.block.values, {}
    for (cell, section, valence, channel), weight in wiring(after).items():
        old = origin[cell, section, valence, weight]
        moves.setdefault((cell, valence), set()).add((block[cell, old], block[cell, channel]))
    for pairs in moves.values():
        assert len(pairs) == len({new for _, new in pairs}) == 20
        assert sum(old != new for old, new in pairs) == n_moved
    assert (moves[0, "exc"] != moves[0, "inh"]) == (n_moved > 0)


def test_block_removes_a_mechanism_and_nothing_else(trained, task):
    blocked = lesion(trained, "block", mechanism="poirazi", sections="distal")
    assert wiring(blocked) == wiring(trained)
    for cell in trained.cells:
        cell.select("distal").uninsert("poirazi")
    np.testing.assert_array_equal(
        blocked.simulate(task.test).v_out, trained.simulate(task.test).v_out
    )


@pytest.mark.parametrize(("model", "name"), [("dendrinet", "poirazi"), ("cable", "hh")])
def test_blocking_what_is_not_there_draws_a_warning(model, name):
    cell = Cell("binary_depth1", model=model, mechanisms=[])
    cell.dend[1].insert(name)
    network = Network(cell, 2)
    with pytest.warns(DendrosimWarning, match=f"These sections have no {name}"):
        lesion(network, "block", mechanism=name, sections=["soma", "dend[0]"])
    blocked = lesion(network, "block", mechanism=name, sections="dend[1]")
    with pytest.warns(DendrosimWarning, match=f"The cell has no {name}"):
        lesion(blocked, "block", mechanism=name)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("shufle_weights", {}, "Did you mean 'shuffle_weights'"),
        ("swap_within_block", {}, "blocks=task"),
        ("relabel_blocks", {}, "blocks=task"),
        ("relabel_blocks", {"blocks": np.arange(200) // 30}, "one size. These have 20 to 30"),
        ("silence", {"sections": "distl"}, "Did you mean 'distal'"),
        ("silence", {"sections": []}, "empty"),
        ("silence", {"fraction": 2}, "at most 1"),
        ("block", {"valence": "exc"}, "no valence"),
    ],
)
def test_mistakes_are_named(trained, kind, options, message):
    with pytest.raises(DendrosimError, match=message):
        lesion(trained, kind, **options)
