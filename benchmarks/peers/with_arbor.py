"""Arbor, whose wheel for x86-64 has its channels compiled for AVX2. It runs HH alone."""

from itertools import pairwise

import arbor
import numpy as np
from arbor import units
from problem import DT, Answer, Problem, Run, Section

SOMA = "(distal (segment 0))"


def morphology_of(sections: list[Section]) -> tuple[arbor.morphology, arbor.cv_policy]:
    """The tree, and the policy that cuts it where the sections' segments meet."""
    tree, ends, cuts = arbor.segment_tree(), [], []
    for section in sections:
        is_soma = section.parent < 0
        marks = np.linspace(0, section.arc[-1], 3 if is_soma else section.nseg + 1)
        last = arbor.mnpos if is_soma else ends[section.parent]
        for start, stop in pairwise(marks):
            inside = [arc for arc in section.arc if start + 1e-6 < arc < stop - 1e-6]
            arcs = [start, *([] if is_soma else np.unique(inside)), stop]
            for piece, (near, far) in enumerate(pairwise(arcs)):
                radii = np.interp([near + 1e-9, far - 1e-9], section.arc, section.diameter) / 2
                points = arbor.mpoint(near, 0, 0, radii[0]), arbor.mpoint(far, 0, 0, radii[1])
                last = tree.append(last, *points, tag=1)
                if piece == 0 and not is_soma:
                    cuts.append(f"(proximal (segment {last}))")
        ends.append(0 if is_soma else last)
        if not is_soma:
            cuts.append(f"(distal (segment {last}))")
    return arbor.morphology(tree), arbor.cv_policy_explicit(f"(join (root) {' '.join(cuts)})")


class Trials(arbor.recipe):
    """A cell for each trial."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.amplitudes = problem.amplitudes
        self.morphology, self.policy = morphology_of(problem.sections)
        self.properties = arbor.neuron_cable_properties()
        self.properties.set_property(
            Vm=problem.v_init * units.mV,
            cm=problem.sections[0].cm * units.uF / units.cm2,
            rL=problem.sections[0].Ra * units.Ohm * units.cm,
            tempK=(problem.celsius + 273.15) * units.Kelvin,
        )

    def num_cells(self) -> int:
        return len(self.amplitudes)

    def cell_kind(self, gid: int) -> arbor.cell_kind:
        return arbor.cell_kind.cable

    def cell_description(self, gid: int) -> arbor.cable_cell:
        decor = arbor.decor().paint("(all)", arbor.density("hh"))
        decor.place(SOMA, arbor.i_clamp(self.amplitudes[gid] * units.nA))
        return arbor.cable_cell(self.morphology, decor, discretization=self.policy)

    def probes(self, gid: int) -> list[arbor.probe]:
        return [arbor.cable_probe_membrane_voltage(SOMA, "v")]

    def global_properties(self, kind: arbor.cell_kind) -> arbor.cable_global_properties:
        return self.properties


def prepare(problem: Problem, batch: int = 1) -> Run:
    """`batch` cells make a cell group."""
    if problem.script:
        raise SystemExit("Arbor reads no published .mod file unchanged.")
    recipe, context = Trials(problem), arbor.context(threads=1)
    hints = {arbor.cell_kind.cable: arbor.partition_hint(cpu_group_size=batch)}
    groups = arbor.partition_load_balance(recipe, context, hints)
    simulation = arbor.simulation(recipe, context, groups)
    every_step = arbor.regular_schedule(DT * units.ms)
    handles = [simulation.sample((gid, "v"), every_step) for gid in range(recipe.num_cells())]

    def run() -> Answer:
        simulation.reset()
        simulation.run((problem.duration + DT / 2) * units.ms, DT * units.ms)
        return Answer(np.array([simulation.samples(handle)[0][0][:, 1] for handle in handles]))

    return run
