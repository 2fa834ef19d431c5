"""`vary=` against cells that were given each value by hand, and run one at a time."""

import numpy as np
import pytest
import torch
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from mechanism_helpers import Adapting, Pulse, calcium_cell
from time_helpers import poisson

from dendrosim import (
    AMPA,
    GABA,
    HH,
    NMDA,
    Cell,
    DendrosimError,
    Factor,
    IClamp,
    Network,
    SEClamp,
    Synapse,
    TsodyksMarkram,
    figures,
)

RECORD = ["soma", "dend[0](0.7)"]


def built(in_time=True, **given):
    """Each keyword is what one entry of `VARY` stands for."""
    value = {name: default for name, (_, default, _) in VARY.items()} | given
    cell = calcium_cell()
    soma, dend = cell.sections
    cell.celsius, cell.sections.Ra, dend.cm = value["celsius"], value["Ra"], value["cm"]
    soma.insert(HH(gnabar=value["sodium"]))
    cell.sections.cao, cell.sections.ek = value["cao"], value["ek"]
    dend.gbar_sag = lambda distance: value["sag"] * (1e-4 + 1e-6 * distance)
    dend(0.7).decay_shell = value["decay"]
    Adapting(dend(0.1), a=0.001), Adapting(dend(0.9), a=value["a"])
    IClamp(soma(0.5), delay=value["delay"], dur=value["dur"], amp=value["amp"])
    cell.receptors["exc"] = [AMPA(), NMDA(decay=value["nmda"])]
    cell.receptors["inh"] = [GABA()]
    for channel, x in enumerate((0.3, 0.5, 0.7)):
        Synapse(dend(x), channel, ("exc", "inh")[channel % 2], weight=0.4 * value["weight"])
    if in_time:
        Synapse(soma(0.5), 3, "exc", weight=0.5, receptors=[TsodyksMarkram(U=value["U"])])
    return cell


VARY = {
    "sodium": ("soma.gnabar_hh", 0.03, (0.01, 0.04)),
    "Ra": ("Ra", 130, (60, 310)),
    "cm": ("dend.cm", 0.9, (0.7, 2.1)),
    "celsius": ("celsius", 23, (9, 31)),
    "cao": ("cao", 2, (1.1, 2.7)),
    "ek": ("ek", -77, (-93, -80)),
    "sag": ("dend[0].gbar_sag", 1, (0.3, 2.2)),
    "decay": ("dend[0](0.7).decay_shell", 37, (3, 50)),
    "a": ("Adapting[1].a", 0.004, (0.001, 0.02)),
    "amp": ("IClamp.amp", 0.01, (-0.03, 0.02)),
    "delay": ("delay", 0.3, (0.11, 1.93)),
    "dur": ("dur_iclamp", 2, (0.57, 2.9)),
    "nmda": ("nmda.decay", 50, (11, 70)),
    "U": ("U_tsodyks_markram", 0.5, (0.1, 0.9)),
    "weight": ("dend.weight", 1, (0.2, 3)),
}
FACTORS = ("sag", "weight")


def population(n_trials, names=VARY, convert=np.asarray):
    rng = np.random.default_rng(n_trials)
    values = {name: convert(rng.uniform(*VARY[name][2], n_trials)) for name in names}
    return values, {VARY[n][0]: Factor(x) if n in FACTORS else x for n, x in values.items()}


def by_hand(values, trial, **options):
    return built(**options, **{name: float(each[trial]) for name, each in values.items()})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "dtype", "bound"),
    [("fused", "float64", 1e-9), ("fused", "float32", 2e-5), ("torch", None, 1e-9)],
)
def test_each_trial_is_the_run_of_a_cell_with_its_values(engine, dtype, bound):
    values, vary = population(27)  # A full tile, and one that is not.
    names = ["v", "cai", "eca", "ica", "g_nmda", "i_adapting", "i_membrane", "cao"]
    options = {"dt": 0.05, "v_init": -71, "record": RECORD, "variables": names}
    spikes = poisson(27, 5)
    found = built().run(spikes=spikes, vary=vary, engine=engine, dtype=dtype, **options)
    assert found.v.dtype == (dtype or "float64")
    for trial in (0, 9, 26):
        expected = by_hand(values, trial).run(spikes=spikes[trial], dtype="float64", **options)
        for name in names:
            scale = float(abs(expected[name]).max())
            np.testing.assert_allclose(found[name][trial], expected[name][0], 0, bound * scale)
    assert (found["Ra"] == values["Ra"]).all() and (found["cao_varied"] == values["cao"]).all()
    assert found["dend.weight"].long_name == "factor on dend.weight"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_so_is_each_steady_state_and_each_rest(engine, monkeypatch):
    monkeypatch.setattr("dendrosim.models.cable.steady.samples._VALUES_ON_CPU", 20)  # In batches.
    values, vary = population(5, [name for name in VARY if name != "U"])
    x = np.random.default_rng(0).uniform(0, 1, (5, 3))
    steady = built(in_time=False).simulate(x, vary=vary, engine=engine)
    rest = built(in_time=False).run(1, v_init="rest", vary=vary, engine=engine, record=RECORD)
    for trial in (0, 3, 4):
        cell = by_hand(values, trial, in_time=False)
        np.testing.assert_allclose(steady.v[trial], cell.simulate(x[[trial]]).v[0], atol=1e-4)
        alone = cell.run(1, v_init="rest", record=RECORD, dtype="float64")
        np.testing.assert_allclose(rest.v[trial], alone.v[0], atol=1e-4)
    assert steady["Ra"].dims == ("sample",)


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [2, 9])
def test_each_varied_value_gets_the_gradient_of_its_own_trial(n_trials):
    names = [name for name in VARY if name not in ("amp", "delay", "dur")]
    spikes, module = poisson(n_trials, 4), Network(built(), n_cells=1).compile(dtype=torch.float64)
    options = {"dt": 0.05, "v_init": -71, "record": RECORD}
    values, vary = population(n_trials, names, lambda x: torch.tensor(x, requires_grad=True))
    module.learn("gbar_sag", uniform=True)
    module.run(spikes=spikes, vary=vary, engine="fused", **options).square().sum().backward()
    plain = {name: each.detach().numpy() for name, each in values.items()}

    def loss(name, change):
        changed = plain | {name: plain[name] * (1 + change)}
        v = by_hand(changed, 1).run(spikes=spikes[1], dtype="float64", **options).v
        return float((v**2).sum())

    for name in names:
        slope = (loss(name, 1e-4) - loss(name, -1e-4)) / 2e-4
        found = values[name].grad[1].item() * plain[name][1]
        assert slope != 0 and found == pytest.approx(slope, rel=1e-5, abs=1e-5), name
    # Outside the soma, that factor and the module's own multiply the same conductance.
    through_vary = (values["sag"].grad * values["sag"]).sum().item()
    assert 0.1 < through_vary / module.log_factor["gbar_sag"].grad.item() < 1


def test_a_module_varies_its_steady_state_with_gradients():
    cell = Cell("point", model="cable")
    IClamp(cell.soma(0.5), amp=0.013)
    g = torch.tensor([7e-5, 3e-4], dtype=torch.float64, requires_grad=True)
    v = Network(cell, n_cells=1).compile(dtype=torch.float64).simulate(vary={"g_pas": g})
    v.sum().backward()
    rise = 0.013 / (g.detach() * cell.area() * 1e-2)
    torch.testing.assert_close(v[:, 0, 0].detach(), -70 + rise)
    torch.testing.assert_close(g.grad, -rise / g.detach())


def test_objects_can_name_what_varies_and_entries_act_in_order():
    cell = Cell(model="cable")
    IClamp(cell.soma(0.5), amp=0.02)
    second = IClamp(cell.dend[1](0.3))
    vary = {
        "g_pas": [1e-4, 2e-4],
        (cell.dend[2:4], "g_pas"): Factor([3, 0.5]),
        (cell.dend[0](0.3), "e_pas"): [-40, -90],
        (second, "amp"): [0.01, -0.03],
    }
    found = Network(cell, n_cells=2).simulate(vary=vary)
    cell.sections.g_pas, second.amp = 2e-4, -0.03
    cell.dend[2:4].g_pas, cell.dend[0](0.3).e_pas = 1e-4, -90
    np.testing.assert_allclose(found.v[1, 1], cell.simulate().v[0], atol=1e-4)
    assert found["iclamp[1].amp"].units == "nA"


def test_a_voltage_clamps_levels_and_times_vary():
    cell = Cell("point", model="cable")
    SEClamp(cell.soma(0.5), dur1=1, amp1=-70, dur2=9, amp2=-50, rs=1e-4)
    v = cell.run(3, v_init=-70, vary={"dur1": [0.51, 2.02], "amp2": [-20, -95]}).v[:, 0]
    expected = np.where(v.time.values > np.array([[0.51], [2.03]]), [[-20], [-95]], -70)
    np.testing.assert_allclose(v, expected, atol=0.01)


def test_the_amplitudes_of_a_clamp_label_the_trials_also_in_figures(tmp_path):
    cell = Cell("point", model="cable").insert("hh")
    IClamp(cell.soma(0.5), amp=[0.1, 0.25])
    run = cell.run(5, v_init=-65, variables=["v", "spike_times"], vary={"soma.cm": 2})
    assert run.amp.values.tolist() == [0.1, 0.25] and run["soma.cm"].values.tolist() == [2, 2]
    legend = figures.plot_traces(run).get_legend()
    assert legend.get_title().get_text() == "current (nA)"
    assert [text.get_text() for text in legend.get_texts()] == ["0.1", "0.25"]
    assert [text.get_text() for text in figures.plot_raster(run).get_yticklabels()] == [
        "0.1",
        "0.25",
    ]
    run.to_netcdf(tmp_path / "run.nc")
    assert xr.load_dataset(tmp_path / "run.nc")["soma.cm"].units == "µF/cm²"


@pytest.mark.slow
@settings(max_examples=10)
@given(st.permutations(range(19)), st.integers(1, 3))
def test_a_trials_bits_depend_on_neither_its_neighbours_nor_the_threads(order, workers):
    cell = Cell("binary_depth1", model="cable").insert("hh")
    IClamp(cell.soma(0.5), amp=0.7)
    sodium, options = np.linspace(0.05, 0.3, 19), {"duration": 4, "v_init": -65}
    plain = cell.run(vary={"gnabar_hh": sodium}, workers=1, **options).v.values
    mixed = cell.run(vary={"gnabar_hh": sodium[order]}, workers=workers, **options).v.values
    assert (mixed == plain[order]).all() and plain.max() > 0


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"gnabar_h": [1]}, "Did you mean 'gnabar_hh'"),
        ({"dendd.cm": [1]}, "No section or layer is named 'dendd'"),
        ({"dend.gnabar_hh": [1]}, "would change nothing"),
        ({"IClamp[3].amp": [1]}, "would change nothing"),
        ({"eca": [100]}, "follows the concentrations"),
        ({"soma.celsius": [30]}, "one temperature"),
        ({"celsius": [-300]}, "celsius must be above"),
        ({"Ra": [100, 0]}, "Ra must be above 0"),
        ({"cm": Factor([-1])}, "a factor on cm must be above 0"),
        ({"gnabar_hh": [-0.1]}, "at least 0"),
        ({"cao": [-1]}, "at least 0"),
        ({"delay": [-1]}, "at least 0"),
        ({"decay_nmda": [50, 0.01]}, "must be shorter than its decay"),
        ({"Ra": [1, np.nan]}, "must be finite"),
        ({"Ra": [[1, 2], [3, 4]]}, "np.meshgrid"),
        ({"Ra": "high"}, "one number for each trial"),
        ({"Ra": []}, "one number for each trial"),
        ({"Ra": [1, 2], "cm": [1, 2, 3]}, "2 of Ra and 3 of cm"),
        ({3: [1]}, "A key of vary"),
        ([("Ra", [1])], "must be a dict"),
    ],
)
def test_what_cannot_be_varied_is_named(vary, message):
    with pytest.raises(DendrosimError, match=message):
        built().run(1, v_init=-65, vary=vary)


def test_other_refusals():
    cell = built()
    with pytest.raises(DendrosimError, match="2 trials in vary and 3 trials in the spikes"):
        cell.run(spikes=poisson(3, 1), vary={"Ra": [1, 2]})
    with pytest.raises(DendrosimError, match="no parameters to vary"):
        Cell().simulate(vary={"Ra": [1]})
    with pytest.raises(DendrosimError, match="Unknown dtype 'float16'"):
        cell.run(1, dtype=np.float16)
    with pytest.raises(DendrosimError, match="cannot have a gradient"):
        Network(cell, 1).compile().run(1, vary={"amp": torch.ones(2, requires_grad=True)})
    Pulse(cell.soma(0.5))
    with pytest.raises(DendrosimError, match="into trial 1"):
        cell.run(9, v_init=-65, vary={"peak": [0.1, 1e38]})


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_a_run_shows_its_progress_when_asked(engine, capsys):
    cell = Cell("point", model="cable")
    cell.run(2, v_init=-70, engine=engine, vary={"cm": [1, 2, 3]})
    assert not capsys.readouterr().err
    cell.run(2, v_init=-70, engine=engine, vary={"cm": [1, 2, 3]}, progress=True)
    first, *_, last = capsys.readouterr().err.split("\r")[1:]
    assert "s left" in first and last.startswith("Simulated 100% in")
