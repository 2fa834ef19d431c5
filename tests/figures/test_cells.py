from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredOffsetbox

from dendrosim import Cell, DendrosimError, Network, Section, Synapse, analysis, figures
from dendrosim.figures.schematic import DISC_RADIUS, disc_centres
from dendrosim.figures.style import BLOCK_COLOURS
from dendrosim.figures.synapse_layout import block_colours, lay_out

# Three stretches of 100 µm. The second runs partly in depth, and shows as 60.
BENT = "1 1 0 0 0 5 -1\n2 3 5 0 0 1 1\n3 3 105 0 0 1 2\n4 3 105 60 80 1 3\n5 3 105 160 80 1 4\n"
BLOCKS = np.arange(200) // 10


def axes():
    return Figure().subplots()


@pytest.fixture
def bent():
    Path("bent.swc").write_text(BENT)
    return Cell("bent.swc", model="cable")


def has_scale_bar(ax):
    return any(isinstance(artist, AnchoredOffsetbox) for artist in ax.artists)


def test_the_papers_model_is_drawn_without_lengths_and_with_a_legend():
    network = Network(Cell("pyramidal"), 1).wire(200)
    ax = figures.plot_synapses(network, BLOCKS, ax=axes())
    assert not has_scale_bar(ax)
    assert "random" in ax.get_legend().get_title().get_text()
    layout = lay_out(network, BLOCKS, 0)
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), layout.place)
    from_centre = layout.place - disc_centres(layout.parent)[layout.section]
    assert np.hypot(*from_centre.T).max() < DISC_RADIUS
    np.testing.assert_array_equal(from_centre[:, 0] < 0, layout.is_excitatory)


@pytest.mark.slow
def test_neighbours_in_a_disc_share_a_block_no_more_than_any_two():
    layout = lay_out(
        Network(Cell("binary_depth4"), 1, synapses_per_section=50).wire(200), BLOCKS, 0
    )
    distance = np.linalg.norm(layout.place[:, None] - layout.place, axis=2)
    np.fill_diagonal(distance, np.inf)
    block = layout.block.values[0]
    assert (block == block[distance.argmin(axis=1)]).mean() == pytest.approx(9 / 199, abs=0.015)


def test_a_cable_cells_synapses_are_at_their_places_in_space(bent):
    for channel, x in enumerate([0.1, 0.5, 0.9]):
        Synapse(bent.dend[0](x), channel, "inh", weight=1 + channel)
    network = Network(bent, 1)
    expected = [[35, 0], [105, 30], [105, 130]]
    ax = figures.plot_synapses(network, [0, 1, 1], valence="inh", ax=axes())
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), expected, atol=1e-4)
    assert has_scale_bar(ax)
    aside = lay_out(network, [0, 1, 1], 0).place - expected
    assert (aside * [[1, 0], [0, 1], [0, 1]] == pytest.approx(0, abs=1e-4)) and aside.any(
        axis=1
    ).all()


def test_a_branch_is_drawn_where_it_is_attached():
    cell = Cell("point", model="cable")
    trunk, side = Section("trunk", L=200), Section("side", L=50)
    trunk.connect(cell.soma)
    side.connect(trunk(0.25))
    first, second = figures.plot_cell(cell, ax=axes()).collections[0].get_segments()
    np.testing.assert_allclose(second[0], 0.25 * first[-1], atol=1e-9)


def located(values, sections, x, area):
    coordinates = {"section": sections, "x": x, "area": area}
    return xr.DataArray(values, {k: ("location", v) for k, v in coordinates.items()}, "location")


def test_each_segment_gets_the_colour_of_its_value(bent):
    values = located([0.9, 0.1, 0.5], ["dend[0]"] * 3, [5 / 6, 1 / 6, 0.5], [628] * 3)
    lines = figures.plot_cell(bent, values, cmap="gray", vmin=0, vmax=1, ax=axes()).collections[0]
    np.testing.assert_allclose(lines.get_colors()[:, 0], [0.1, 0.5, 0.9], atol=0.01)
    ends = [line[-1] for line in lines.get_segments()]
    np.testing.assert_allclose(ends, [[105, 0], [105, 60], [105, 160]], atol=1e-9)


def test_labels_alone_say_where_the_values_are(bent):
    values = xr.DataArray([0.8, 0.2], {"location": ["dend[0](0.75)", "dend[0](0.25)"]})
    lines = figures.plot_cell(bent, values, cmap="gray", vmin=0, vmax=1, ax=axes()).collections[0]
    np.testing.assert_allclose(lines.get_colors()[:, 0], [0.2, 0.8], atol=0.01)


def test_one_recorded_segment_is_a_dot_and_does_not_colour_its_section(bent):
    values = located([1.0], ["dend[0]"], [0.5], [628])
    lines, dots = figures.plot_cell(bent, values, ax=axes()).collections
    assert np.ptp(lines.get_colors()[0, :3]) == 0
    np.testing.assert_allclose(dots.get_offsets(), [[105, 30]])
    with pytest.raises(DendrosimError, match="another cell"):
        figures.plot_cell(Cell("point"), values, ax=axes())
    with pytest.raises(DendrosimError, match="Select from the others"):
        figures.plot_cell(bent, values.expand_dims(time=2), ax=axes())


def test_a_block_keeps_its_colour_unless_there_are_too_many():
    assert block_colours(np.array([3, 1]), np.array([1, 9])).tolist() == [
        BLOCK_COLOURS[3],
        BLOCK_COLOURS[1],
    ]
    many = block_colours(np.arange(30), np.arange(30.0))
    assert many[::-1][:24].tolist() == list(BLOCK_COLOURS) and len(set(many[:6])) == 1


def test_a_cell_is_drawn_in_its_geometry_with_its_values():
    network = Network(Cell("synthetic_pyramidal"), 2).wire(50)
    values = analysis.fan_in(network).sel(cell=0, valence="exc")
    ax = figures.plot_cell(
        network, values[::-1], cmap="gray", vmin=0, vmax=51, ax=Figure().subplots()
    )
    lines = ax.collections[0]
    np.testing.assert_allclose(
        lines.get_segments()[-1], network.cells[0].sections[-1].points[:, :2]
    )
    np.testing.assert_allclose(lines.get_colors()[:, 0], values[1:] / 51, atol=0.01)
    ax = figures.plot_synapses(network, np.arange(50) // 10, ax=Figure().subplots())
    assert len(ax.collections[-1].get_offsets()) == len(network.cells[0].synapses)
