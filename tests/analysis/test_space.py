"""The verdicts of the protocol `space` follow the data, and resistances their closed forms."""

import numpy as np
import pytest
import xarray as xr

from dendrosim import Cell, DendrosimError, Network, analysis
from dendrosim.analysis.space import space_claims
from dendrosim.protocol.plan import make_plan
from dendrosim.protocol.study import load_study


@pytest.fixture(scope="module")
def plan():
    return make_plan(load_study("space"), "auto", "cpu")


def invented(plan, sign_of):
    """Results with the protocol's names, in which every effect has its cell's sign."""
    rng, lesions = (
        np.random.default_rng(0),
        [each.name for each in plan.conditions[0].measures.lesions],
    )
    names = xr.DataArray([each.variant.name for each in plan.conditions], dims="condition")
    cells = [each.variant.settings.cell.morphology for each in plan.conditions]
    sign = xr.DataArray([sign_of[cell] for cell in cells], dims="condition")
    coords = {
        "condition": [each.name for each in plan.conditions],
        "morphology": ("condition", cells),
        "seed": np.arange(6),
    }

    def values(effect):
        full = effect * sign + 0 * xr.DataArray(np.arange(6), dims="seed")
        return 0.5 + full + 0.002 * rng.standard_normal(full.shape)

    def labelled(**labels):
        ((name, entries),) = labels.items()
        return xr.DataArray(entries, {name: entries}, name)

    lesion, distance = labelled(lesion=lesions), labelled(pair_distance=[10, 100])
    pairs = xr.ones_like(labelled(pair=["exc", "inh"]), float)
    preferred = xr.DataArray(np.eye(2, dtype=np.int8), dims=("cell", "label"))
    near, wide = 0.3 * (names != "no rewiring") * preferred * pairs, names == "Ra 35"
    kept = lesion.str.contains("within|relabel")
    groups = {
        "/": {"accuracy": values(0.2 * (names == "intact"))},
        "baselines": {"accuracy": values(0).expand_dims(baseline=["lda"])},
        "lesions": {"accuracy": values(0.2 * kept).expand_dims("repeat")},
        "ei": {"correlation": values(-0.2 * preferred).expand_dims("section")},
        "spatial_clustering": {
            # A ratio of two excesses keeps its sign when both flip, so the far one does not.
            "same_block": values(near * xr.where(distance < 30, 1, 0.5 * wide * sign)),
            "same_block_null": values(0 * near * distance),
            "n_pairs": 1 + 0 * values(pairs * distance),
            "length_scale": values(0.3 * wide * preferred * pairs),
        },
    }
    shares = groups["spatial_clustering"]
    shares |= {f"same_block_count{end}": shares[f"same_block{end}"] for end in ("", "_null")}
    own = {"preferred": preferred, "layer": ("section", ["distal"])}
    return xr.DataTree.from_dict(
        {
            name: xr.Dataset(data, coords | (own if name in ("ei", "spatial_clustering") else {}))
            for name, data in groups.items()
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signs", "verdict"),
    [((1, 1), "reproduced"), ((-1, -1), "not reproduced"), ((1, -1), "depends")],
)
def test_every_verdict_flips_with_its_data(plan, signs, verdict):
    claims = space_claims(
        invented(plan, dict(zip(["pyramidal", "binary_depth2"], signs, strict=True)))
    )
    assert claims.verdict.values.tolist() == [verdict] * 13
    assert all(
        ("the cell" in cause) == (verdict == "depends") for cause in claims.depends_on.values
    )


def test_resistances_of_a_sealed_cable():
    cell = Cell("point", model="cable")
    cell.soma.L, cell.soma.diam, cell.soma.nseg = 1000, 2, 501
    length_constant = 1e4 * np.sqrt(1e4 * 2e-4 / (4 * 150))
    infinite = 0.04 * 150 * length_constant / (np.pi * 2**2)
    found = analysis.input_resistance(cell)
    left, right = (1000 * x / length_constant for x in (found.x, 1 - found.x))
    np.testing.assert_allclose(found, infinite / (np.tanh(left) + np.tanh(right)), rtol=1e-4)
    transfer = analysis.transfer_resistance(Network(cell, 2), cell.soma(0)).sel(cell=1)
    transfer = transfer.sel(location=found.location)
    expected = infinite * np.cosh(right) / np.sinh(left + right)
    np.testing.assert_allclose(transfer, expected, rtol=1e-4)
    with pytest.raises(DendrosimError, match="model='cable'"):
        analysis.input_resistance(Cell())
