import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from dendrosim import DendrosimError, figures


def axes():
    return Figure().subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def over_seeds(rows, dimension, labels=None, name=None):
    labels = np.arange(len(rows)) if labels is None else labels
    return xr.DataArray(rows, {dimension: labels, "seed": np.arange(len(rows[0]))}, name=name)


def bar_of(ax):
    return ax.collections[0].get_segments()[0][:, 1]


def test_points_are_the_seeds_and_bars_their_interval():
    values = xr.DataArray(
        [[1.0, 2, 4]], {"condition": ["a"], "seed": [0, 1, 2]}, attrs={"long_name": "score"}
    )
    ax = Figure().subplots()
    assert figures.plot_points(values, "condition", ax=ax) is ax
    assert (ax.lines[0].get_ydata().tolist(), ax.get_ylabel()) == ([1, 2, 4], "score")
    bar = ax.collections[0].get_segments()[0][:, 1]
    assert bar == pytest.approx(stats.ttest_1samp([1, 2, 4], 0).confidence_interval())
    with pytest.raises(DendrosimError, match="Select from the others"):
        figures.plot_points(values.expand_dims("layer"), "condition", ax=ax)


def test_an_interval_stays_inside_the_range_of_its_quantity():
    seeds = [0.05, 0.99, 1.0]
    low, high = stats.ttest_1samp(seeds, 0).confidence_interval()
    assert low < 0 and high > 1
    share, accuracy = (over_seeds([seeds], "x", name=name) for name in ("share", "accuracy"))
    assert bar_of(figures.plot_points(share, "x", ax=axes())) == pytest.approx([low, high])
    assert bar_of(figures.plot_points(share, "x", bounds=(0, 1), ax=axes())) == pytest.approx(
        [0, 1]
    )
    assert bar_of(figures.plot_curves(accuracy, "x", ax=axes()))[1] == pytest.approx(1)


@pytest.mark.parametrize("plot", [figures.plot_points, figures.plot_curves])
def test_the_legend_has_every_name_the_dashed_line_and_n(plot):
    values = over_seeds([[1, 2, 3], [2, np.nan, 4]], "x").expand_dims(group=["_x", "y"])
    ax = plot(values, "x", hue="group", reference=0.25, reference_label="chance", ax=axes())
    assert legend_of(ax) == ["_x", "y", "chance", "mean, 95% CI, n = 2–3 seeds"]


def test_a_histogram_keeps_a_name_with_an_underscore():
    counts = xr.DataArray([[1, 2], [2, 3]], {"group": ["_x", "y"], "section": [0, 1]})
    assert legend_of(figures.plot_histogram(counts, hue="group", ax=axes())) == ["_x", "y"]


def test_a_curve_neither_widens_nor_jumps_when_a_seed_stops():
    rows = np.tile([0.5, 0.6, 0.7, 0.9], (40, 1))
    rows[20:, 3] = np.nan
    ax = figures.plot_curves(over_seeds(rows, "epoch"), "epoch", ax=axes())
    assert ax.lines[0].get_ydata() == pytest.approx(np.full(40, 0.675))
    assert len(np.unique(ax.collections[0].get_paths()[0].vertices[:, 1].round(9))) == 2
    assert "stopped seed" in legend_of(ax)[0]
