"""NEURON, by itself or through CoreNEURON."""

from pathlib import Path
from typing import Any

import numpy as np
from neuron import coreneuron, h
from problem import DT, Answer, Problem, Run
from scripted import load_mechanisms, script_at


def with_hh(problem: Problem) -> tuple[Any, Any]:
    sections = []
    for described in problem.sections:
        section = h.Section()
        for arc, diameter in zip(described.arc, described.diameter, strict=True):
            section.pt3dadd(arc, 0, 0, diameter)
        if described.parent >= 0:
            section.connect(sections[described.parent](1 if described.parent else 0.5))
        section.nseg, section.Ra, section.cm = described.nseg, described.Ra, described.cm
        sections.append(section.insert("hh"))
    return sections[0], sections


class Cell:
    def __init__(self, problem: Problem) -> None:
        soma, self.kept = script_at(problem.script).build(h) if problem.script else with_hh(problem)
        self.clamp = h.IClamp(soma(0.5))
        self.clamp.delay, self.clamp.dur = 0, 1e9
        self.v = h.Vector().record(soma(0.5)._ref_v)
        self.varied = name = problem.varied or "none"
        segments = (segment for section in soma.wholetree() for segment in section)
        self.published = [(each, getattr(each, name)) for each in segments if hasattr(each, name)]

    def choose(self, amplitude: float, factor: float) -> None:
        self.clamp.amp = amplitude
        for segment, value in self.published:
            setattr(segment, self.varied, factor * value)


def prepare(
    problem: Problem,
    tables: bool = True,
    batch: int = 1,
    core: bool = False,
    permute: int = 0,
    tuned: bool = False,
) -> Run:
    """`batch` copies of the cell run at once. `permute` chooses an order of the nodes in memory."""
    if problem.script:
        load_mechanisms(script_at(problem.script).MOD_FILES, Path(problem.builds), tuned, core)
    cells = [Cell(problem) for _ in problem.amplitudes[:batch]]
    h.celsius, h.dt, h.usetable_hh = problem.celsius, DT, tables
    h.CVode().cache_efficient(True)
    context = h.ParallelContext()
    context.set_maxstep(problem.duration)
    if core:
        coreneuron.enable, coreneuron.verbose, coreneuron.cell_permute = True, 0, permute
    elif permute:
        context.optimize_node_order(permute)
    h.finitialize(problem.v_init)

    def run() -> Answer:
        traces = []
        trials = np.reshape([problem.amplitudes, problem.factors], (2, -1, len(cells)))
        for amplitudes, factors in zip(*trials, strict=True):
            for cell, amplitude, factor in zip(cells, amplitudes, factors, strict=True):
                cell.choose(amplitude, factor)
            h.finitialize(problem.v_init)
            context.psolve(problem.duration)  # Unlike h.run(), it steps without the interpreter.
            traces += [np.array(cell.v) for cell in cells]
        return Answer(np.array(traces))

    return run
