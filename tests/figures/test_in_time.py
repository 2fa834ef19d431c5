import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from dendrosim import DendrosimError, figures
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.synchrony import Synchrony


def axes():
    return Figure().subplots()


def recorded(n_trials, n_locations):
    v = np.random.default_rng(0).normal(size=(n_trials, n_locations, 5))
    coordinates = {
        "location": [f"_dend[{k}](0.5)" for k in range(n_locations)],
        "distance": ("location", 10.0 * np.arange(n_locations)),
        "time": np.arange(5) / 2,
    }
    attributes = {"long_name": "voltage", "units": "mV"}
    return xr.Dataset({"v": (("trial", "location", "time"), v, attributes)}, coordinates)


def ticks(ax):
    return [(line[0, 0], line[:, 1].mean().round(6)) for line in ax.collections[0].get_segments()]


def test_each_trace_is_a_line_in_the_colour_of_its_location():
    result = recorded(3, 2)
    ax = figures.plot_traces(result, ax=axes())
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_array_equal(drawn, result.v.values.transpose(1, 0, 2).reshape(6, 5))
    assert len({line.get_color() for line in ax.lines[:3]}) == 1
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(result.location.values)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (ms)", "voltage (mV)")


def test_traces_can_be_named_by_a_coordinate():
    result = recorded(2, 1).assign_coords(amp=("trial", [0.1, 0.1 + 0.2]))
    legend = figures.plot_traces(result, hue="amp", ax=axes()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0.1", "0.3"]


def test_many_locations_are_coloured_by_distance():
    ax = figures.plot_traces(recorded(2, 12), ax=axes())
    colours = ax.collections[0].get_colors()
    np.testing.assert_array_equal(colours[:12], colours[12:])
    assert len(np.unique(colours, axis=0)) == 12 and ax.child_axes[0].get_ylim() == (0, 110)


def test_a_raster_has_the_spikes_of_one_trial():
    spikes = Spikes([0, 1, 1], [0, 2, 0], [5, 7, 30], duration=50)
    assert ticks(figures.plot_raster(spikes, trial=1, ax=axes())) == [(7, 2), (30, 0)]
    assert ticks(figures.plot_raster(spikes, ["b", "a", "b"], trial=1, ax=axes())) == [
        (7, 1),
        (30, 0),
    ]


def test_sorted_by_the_trials_own_class_a_block_fires_together():
    task = Synchrony(0, jitter=0, channels=20, blocks=4, samples=40, spikes_per_channel=1)
    for trial in range(len(task.test)):
        drawn = ticks(figures.plot_raster(task.test, task, trial=trial, ax=axes()))
        assert len({(time, row // 5) for time, row in drawn}) == 4


def test_a_raster_of_recorded_spikes_has_a_row_per_trial():
    times = xr.DataArray([[[np.nan, np.nan]], [[3, 9]]], dims=("trial", "location", "spike"))
    ax = figures.plot_raster(xr.Dataset({"spike_times": times}, attrs={"duration": 20}), ax=axes())
    assert (ticks(ax), ax.get_xlim(), ax.get_ylabel()) == ([(3, 1), (9, 1)], (0, 20), "trial")
    assert not ticks(figures.plot_raster(times[..., :0], ax=axes()))


@pytest.mark.parametrize(
    ("plot", "given", "message"),
    [
        (figures.plot_raster, recorded(1, 1), "spike_times"),
        (figures.plot_raster, np.zeros((2, 3)), "Spikes.poisson"),
        (figures.plot_traces, recorded(1, 1).isel(time=0), "over time"),
        (figures.plot_traces, recorded(600, 10), "Select some"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_advice(plot, given, message):
    with pytest.raises(DendrosimError, match=message):
        plot(given, ax=axes())
