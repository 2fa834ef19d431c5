import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dendrosim import PCC, DendrosimError, DendrosimWarning
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split

TRAIN = st.lists(st.floats(0, 99.9), max_size=4)
NESTED = st.lists(st.lists(TRAIN, min_size=3, max_size=3), min_size=1, max_size=5)


def nested(spikes):
    return [
        [
            spikes.time[(spikes.trial == trial) & (spikes.channel == channel)].tolist()
            for channel in range(spikes.n_channels)
        ]
        for trial in range(len(spikes))
    ]


def is_sorted(spikes):
    pairs = list(zip(spikes.trial.tolist(), spikes.time.tolist(), strict=True))
    return pairs == sorted(pairs)


@given(NESTED, st.data())
def test_selected_trials_hold_the_spikes_that_were_given(times, data):
    rows = data.draw(st.lists(st.integers(-len(times), len(times) - 1), max_size=6))
    spikes = Spikes.from_lists(times, duration=100, unit="ms")
    for chosen, expected in [
        (spikes, times),
        (spikes[rows], [times[row] for row in rows]),
        (spikes[::-2], times[::-2]),
        (spikes[-1], times[-1:]),
        (spikes[np.arange(len(times)) > 1], times[2:]),
    ]:
        assert nested(chosen) == [[sorted(train) for train in trial] for trial in expected]
        assert chosen.counts().tolist() == [[len(train) for train in trial] for trial in expected]
        assert is_sorted(chosen)


def test_spikes_cannot_be_changed_even_through_what_was_given():
    time = np.array([1.0, 2.0])
    spikes = Spikes(0, [0, 1], time, duration=20)
    time[0] = 5
    for copy in (spikes, pickle.loads(pickle.dumps(spikes))):
        assert copy.time.tolist() == [1, 2]
        assert not any(v.flags.writeable for v in (copy.time, copy.trial, copy.channel))
        with pytest.raises(AttributeError, match="cannot be changed"):
            copy.duration = 5


def test_poisson_trains_have_poisson_counts_and_exponential_intervals():
    counts = Spikes.poisson(np.tile([0, 0.25, 1], (4000, 1)), duration=500, max_rate=40).counts()
    np.testing.assert_allclose(counts.mean(axis=0), [0, 5, 20], rtol=0.02)
    np.testing.assert_allclose(counts.var(axis=0), [0, 5, 20], rtol=0.08)
    long = Spikes.poisson([[0.25, 1]], duration=100_000, seed=1)
    assert is_sorted(long)
    for train, mean in zip(nested(long)[0], [100, 25], strict=True):
        assert stats.kstest(np.diff(train), "expon", (0, mean)).pvalue > 0.01


def test_a_poisson_trial_whose_duration_looks_like_seconds_is_pointed_out():
    with pytest.warns(DendrosimWarning, match="looks like seconds"):
        Spikes.poisson([[1, 1]], duration=0.6)


def test_a_split_is_selected_with_its_spikes():
    test = PCC(0, samples=100).test
    spikes = Spikes.poisson(test, duration=100)
    part = Split(spikes.rates(), test.y, test.classes, spikes)[[5, 2]]
    assert part.y.tolist() == test.y[[5, 2]].tolist()
    np.testing.assert_array_equal(part.x, part.spikes.counts() / 4)
    assert test[2:4].spikes is None


def test_a_stated_unit_is_converted_and_the_trials_end_is_inside():
    spikes = Spikes(0, 0, [0.012, 0.7], duration=700, unit="s")
    np.testing.assert_allclose(spikes.time, [12, 700])
    assert spikes.time.max() < 700


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ((0, [0, 1], [5, 120]), {}, r"outside the trial.*120 ms \(trial 0, input 1"),
        ((0, 0, [-1]), {}, "outside the trial"),
        ((0, 0, [0.01, 0.09]), {}, "look like seconds"),
        ((0, np.arange(30), np.linspace(0, 1.9, 30)), {"duration": 2}, "look like seconds"),
        ((0, 0, [0.4]), {"duration": 0.5, "unit": "s"}, "duration in ms"),
        ((0, 0, [1]), {"unit": "sec"}, "Unknown unit"),
        ((0, 0, [1, np.nan]), {}, "time of spike 1 .* is missing"),
        ((0, 0, np.ma.masked_equal([1, 2], 2)), {}, "time of spike 1 .* is missing"),
        ((0, [0.5], [1]), {}, "whole number"),
        (([0, 1], [0], [1]), {}, "one entry for each spike"),
        ((0, 3, [1]), {"n_channels": 3}, "n_channels is 3"),
        ((10**12, 0, [1]), {}, "past the limit"),
        ((0, 0, [1]), {"duration": 0}, "duration must be above 0"),
    ],
)
def test_bad_spikes_are_named(arrays, options, message):
    with pytest.raises(DendrosimError, match=message):
        Spikes(*arrays, **{"duration": 100} | options)


@pytest.mark.parametrize(
    ("times", "message"), [([[1.0, 2.0]], "three levels"), ([[[1]], [[1], [2]]], "each input")]
)
def test_badly_nested_lists_are_named(times, message):
    with pytest.raises(DendrosimError, match=message):
        Spikes.from_lists(times, duration=100)


def test_too_many_spikes_are_refused_before_they_are_drawn():
    with pytest.raises(DendrosimError, match=r"Spikes: .* past the limit"):
        Spikes.poisson(np.ones((100, 100)), duration=1e9)


def test_a_single_number_stands_for_all_spikes():
    for time in (10.0, np.array(10)):
        spikes = Spikes([0, 1], [0, 1], time, duration=50)
        assert (spikes.counts().tolist(), spikes.time.tolist()) == ([[1, 0], [0, 1]], [10, 10])
    assert Spikes(0, range(3), 5, duration=50).counts().tolist() == [[1, 1, 1]]
    assert Spikes(0, 1, 5, duration=50).counts().tolist() == [[0, 1]]
    with pytest.raises(DendrosimError, match="channel has 2 and time has 1"):
        Spikes(0, [0, 1], [10.0], duration=50)
