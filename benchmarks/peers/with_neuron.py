"""NEURON, by itself or through CoreNEURON."""

import numpy as np
from neuron import coreneuron, h
from problem import CELSIUS, CM, DT, RA, V_INIT, Answer, Problem, Run


class Cell:
    def __init__(self, problem: Problem) -> None:
        self.sections = []
        for described in problem.sections:
            section = h.Section()
            for arc, diameter in zip(described.arc, described.diameter, strict=True):
                section.pt3dadd(arc, 0, 0, diameter)
            if described.parent >= 0:
                section.connect(self.sections[described.parent](1 if described.parent else 0.5))
            section.nseg, section.Ra, section.cm = described.nseg, RA, CM
            section.insert("hh")
            self.sections.append(section)
        soma = self.sections[0](0.5)
        self.clamp = h.IClamp(soma)
        self.clamp.delay, self.clamp.dur = 0, 1e9
        self.v = h.Vector().record(soma._ref_v)


def prepare(
    problem: Problem, tables: bool = True, batch: int = 1, core: bool = False, permute: int = 0
) -> Run:
    """`batch` copies of the cell run at once. `permute` chooses an order of the nodes in memory."""
    cells = [Cell(problem) for _ in problem.amplitudes[:batch]]
    h.celsius, h.dt, h.usetable_hh = CELSIUS, DT, tables
    h.CVode().cache_efficient(True)
    context = h.ParallelContext()
    context.set_maxstep(problem.duration)
    if core:
        coreneuron.enable, coreneuron.verbose, coreneuron.cell_permute = True, 0, permute
    elif permute:
        context.optimize_node_order(permute)
    h.finitialize(V_INIT)

    def run() -> Answer:
        traces = []
        for amplitudes in np.reshape(problem.amplitudes, (-1, len(cells))):
            for cell, amplitude in zip(cells, amplitudes, strict=True):
                cell.clamp.amp = amplitude
            h.finitialize(V_INIT)
            context.psolve(problem.duration)  # Unlike h.run(), it steps without the interpreter.
            traces += [np.array(cell.v) for cell in cells]
        return Answer(np.array(traces))

    return run
