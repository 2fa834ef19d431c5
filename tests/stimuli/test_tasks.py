import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import MinMaxScaler

from dendrosim import PCC, DendrosimError, DendrosimWarning, Trials
from dendrosim.stimuli.rescaling import Rescaler


def test_pcc_has_the_stated_correlations_and_uniform_channels():
    task = PCC(1, channels=12, blocks=3, classes=2, r_within=0.7, r_between=0.2, samples=50_000)
    for label, block in enumerate(task.block.values):
        x = task.train.x[task.train.y == label]
        expected = np.where(block[:, None] == block, 0.7, 0.2) + 0.3 * np.eye(12)
        np.testing.assert_allclose(np.corrcoef(special.ndtri(x).T), expected, atol=0.025)
        assert min(stats.kstest(channel, "uniform").pvalue for channel in x.T) > 1e-3
    assert (task.block[0] != task.block[1]).any()


def test_pcc_is_split_evenly_and_depends_on_its_seed_alone(task):
    counts = [np.bincount(split.y).tolist() for split in (task.train, task.validation, task.test)]
    assert counts == [[2000] * 4, [250] * 4, [250] * 4]
    np.testing.assert_array_equal(PCC(0).test.x, task.test.x)
    assert not np.array_equal(PCC(1).block, task.block)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": 7}, "multiple of blocks"),
        ({"r_between": 0.95}, "cannot exceed r_within"),
        ({"samples": 10**8}, "at most 10,000,000"),
        ({"samples": 10**7, "channels": 10**5}, "GB of memory"),
    ],
)
def test_impossible_pcc_is_refused(options, message):
    with pytest.raises(DendrosimError, match=message):
        PCC(**options)


def test_trials_are_split_within_each_class_without_overlap():
    labels = np.repeat(["b", "a", "c"], [100, 30, 3])
    task = Trials(np.arange(133.0)[:, None], labels)
    splits = (task.train, task.validation, task.test)
    assert [np.bincount(split.y).tolist() for split in splits] == [
        [24, 80, 1],
        [3, 10, 1],
        [3, 10, 1],
    ]
    rows = np.concatenate([split.x[:, 0] for split in splits]).astype(int)
    assert sorted(rows) == list(range(133))
    assert (labels[rows] == np.concatenate([task.classes[split.y] for split in splits])).all()


def test_rescaling_is_fitted_on_the_training_split_alone():
    x, labels = np.random.default_rng(0).normal(size=(200, 3)), np.arange(200) % 2
    x[:, 2] = -4
    order = Trials(np.arange(200.0)[:, None], labels)
    train, test = (x[split.x[:, 0].astype(int)] for split in (order.train, order.test))
    minmax, rank = (Trials(x, labels, rescale=method) for method in ("minmax", "rank"))
    np.testing.assert_allclose(
        minmax.test.x, MinMaxScaler(clip=True).fit(train).transform(test), atol=1e-6
    )
    percentiles = [stats.percentileofscore(train[:, c], test[:, c], "mean") / 100 for c in range(3)]
    np.testing.assert_allclose(rank.test.x.T, percentiles, atol=1e-6)
    np.testing.assert_array_equal(rank.rescaled(test), rank.test.x)


@pytest.mark.parametrize("options", [{}, {"blocks": 5}, {"r_within": 0.5}, {"samples": 400}])
def test_found_groups_are_pccs_blocks(options):
    pcc = PCC(2, **options)
    found = Trials(pcc.train.x, pcc.train.y).block
    assert [adjusted_rand_score(a, b) for a, b in zip(found, pcc.block, strict=True)] == [1] * 4


def test_labels_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(DendrosimWarning, match="Go, go"):
        Trials(np.ones((9, 3)), ["go", "Go", "stop"] * 3)


def test_a_continuous_target_is_refused_and_fractions_may_name_classes():
    x = np.random.default_rng(0).random((60, 3))
    for target in (x[:, 0], x[:, :2]):
        with pytest.raises(DendrosimError, match="continuous target"):
            Trials(x, target)
    assert Trials(x, [0.25, 0.5] * 30).classes.tolist() == [0.25, 0.5]


def test_given_groups_are_used():
    task = Trials(np.ones((9, 3)), [0, 1, 2] * 3, groups=["V1", "LGN", "V1"])
    assert task.block.values.tolist() == [[0, 1, 0]] * 3


@pytest.mark.parametrize(
    ("x", "labels", "message"),
    [
        ([[1, -1]] * 6, [0, 1] * 3, "cannot be negative.*rescale"),
        ([[1, 1]] * 5 + [[1, np.nan]], [0, 1] * 3, "row 5, column 1"),
        ([[1, 1]] * 6, [0, 1] * 2, "one label per sample"),
        ([[1, 1]] * 6, [0] * 6, "two classes"),
        ([[1, 1]] * 6, ["a"] * 5 + ["rare"], "'rare'"),
        ([[1, 1]] * 6, ["a", "b", None] * 2, "label of row 2"),
    ],
)
def test_bad_trials_are_named(x, labels, message):
    with pytest.raises(DendrosimError, match=message):
        Trials(x, labels)


@pytest.mark.parametrize("method", [None, "minmax", "rank"])
def test_a_rescaler_is_rebuilt_from_its_arrays(method, task):
    x = np.random.default_rng(0).exponential(size=(60, 3))
    fitted = Trials(x, np.arange(60) % 2, rescale=method).rescaler
    rebuilt = Rescaler.from_arrays(fitted.method, fitted.arrays())
    np.testing.assert_array_equal(rebuilt(1.5 * x), fitted(1.5 * x))
    np.testing.assert_equal(rebuilt.arrays(), fitted.arrays())
    assert task.rescaler is None
