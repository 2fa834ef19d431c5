"""dendrosim, timed from the public call to its result, and the cell as it hands it to the peers."""

import warnings
from pathlib import Path

import numpy as np
from problem import DT, Answer, Problem, Run, Section
from scripted import load_mechanisms, script_at

from dendrosim import Cell, DendrosimWarning, Factor, IClamp, Network, load_cell
from dendrosim.cells.state import densities_of, shape_of, values_in
from dendrosim.mechanisms.channel import IonValues
from dendrosim.morphology.segments import NEGLIGIBLE, halves, profile


def imported(script: str, builds: Path) -> Cell:
    from neuron import h

    load_mechanisms(script_at(script).MOD_FILES, builds, tuned=False, core=False)
    soma, _kept = script_at(script).build(h)
    h.celsius = script_at(script).CELSIUS
    return Cell.from_neuron(soma)


def sections_of(cell: Cell) -> list[Section]:
    place, sections = {-1: -1}, []
    for index, (branch, section) in enumerate(zip(shape_of(cell), cell.sections, strict=True)):
        if branch.length < NEGLIGIBLE:  # It has no segment, and its children move up.
            place[index] = place[branch.parent]
            continue
        place[index], values = len(sections), {}
        for density in densities_of(section).values():
            suffix = "" if isinstance(density, IonValues) else f"_{density.name}"
            for name in density.parameter_names():
                values[name + suffix] = values_in(section, density, name).tolist()
        area, resistance, _ = halves(branch, section.nseg)
        arrays = [each.tolist() for each in (*profile(branch), area.sum(axis=1), resistance)]
        sections.append(Section(place[branch.parent], *arrays, section.Ra, section.cm, values))
    return sections


def prepare(problem: Problem, forward_only: bool = False, dtype: str = "float32") -> Run:
    """With `forward_only`, the module of a gradient runs without taking one."""
    with warnings.catch_warnings(action="ignore", category=DendrosimWarning):  # Said already.
        cell = load_cell(problem.saved)
    IClamp(cell.soma(0.5), delay=0, dur=2 * problem.duration, amp=problem.amplitudes)
    vary = {problem.varied: Factor(problem.factors)} if problem.varied else None
    settings = {"duration": problem.duration, "dt": DT, "v_init": problem.v_init, "vary": vary}

    def forward() -> Answer:
        return Answer(cell.run(**settings, dtype=dtype, workers=1).v.values[:, 0])

    def gradient() -> Answer:
        v = module.run(**settings)[:, 0, 0]
        if forward_only:
            return Answer(v.numpy())
        factors = [module.log_factor[name] for name in problem.densities]
        gradients = torch.autograd.grad(v.square().mean(dim=1).sum(), factors)
        return Answer(v.detach().numpy(), np.array([each.sum() for each in gradients]))

    run = forward
    if problem.wants_gradient:
        import torch

        torch.set_num_threads(1)
        torch.set_grad_enabled(not forward_only)
        module, run = Network(cell, n_cells=1).compile().learn(*problem.densities), gradient
    run()  # Compiles.
    return run
