"""Jaxley, under jit and vmap. It reads no NMODL, so Hay's channels are jaxley-mech's ports."""

import math
import sys
from typing import Any

import jax
import jax.numpy as jnp
import jaxley
import numpy as np
from jaxley.channels import HH, Leak
from jaxley_mech.channels import l5pc
from problem import DT, Answer, Problem, Run


def vtrap(x: Any) -> Any:
    """x / (exp(x) − 1), with its limit near 0."""
    is_small = abs(x) < 1e-2
    safe = jnp.where(is_small, 1, x)
    return jnp.where(is_small, 1 - x / 2, safe / (jnp.exp(safe) - 1))


class GuardedHH(HH):
    """Jaxley's own divides 0 by 0 at −40 and −55 mV. In 32 bits, its fastest, trials hit those."""

    @staticmethod
    def m_gate(v: Any) -> tuple[Any, Any]:
        return vtrap(-(v + 40) / 10), 4 * jnp.exp(-(v + 65) / 18)

    @staticmethod
    def n_gate(v: Any) -> tuple[Any, Any]:
        return 0.1 * vtrap(-(v + 55) / 10), 0.125 * jnp.exp(-(v + 65) / 80)


PORTS = {
    "gnabar_hh": (GuardedHH, "gNa"),
    "gkbar_hh": (GuardedHH, "gK"),
    "g_pas": (Leak, "gLeak"),
    "e_pas": (Leak, "eLeak"),
    "gamma_CaDynamics_E2": (l5pc.CaPump, "gamma"),
    "decay_CaDynamics_E2": (l5pc.CaPump, "decay"),
    "gNaTa_tbar_NaTa_t": (l5pc.NaTaT, "gNaTaT"),
    "gNaTs2_tbar_NaTs2_t": (l5pc.NaTs2T, "gNaTs2T"),
    "gNap_Et2bar_Nap_Et2": (l5pc.NapEt2, "gNapEt2"),
    "gK_Pstbar_K_Pst": (l5pc.KPst, "gKPst"),
    "gK_Tstbar_K_Tst": (l5pc.KTst, "gKTst"),
    "gSK_E2bar_SK_E2": (l5pc.SKE2, "gSKE2"),
    "gSKv3_1bar_SKv3_1": (l5pc.SKv3_1, "gSKv3_1"),
    "gImbar_Im": (l5pc.M, "gM"),
    "gIhbar_Ih": (l5pc.H, "gH"),
    "gCa_HVAbar_Ca_HVA": (l5pc.CaHVA, "gCaHVA"),
    "gCa_LVAstbar_Ca_LVAst": (l5pc.CaLVA, "gCaLVA"),
}
"""By NEURON's name: the channel, and its name for the parameter. The pool precedes its readers."""


def name_of(parameter: str) -> str:
    kind, name = PORTS[parameter]
    return f"{kind.__name__}_{name}"


def per_segment(problem: Problem, name: str) -> np.ndarray:
    """NaN where it is not inserted."""
    return np.concatenate([s.values.get(name, [np.nan] * s.nseg) for s in problem.sections])


def insert_channels(cell: Any, problem: Problem) -> None:
    found = {name: per_segment(problem, name) for name in PORTS}
    found = {name: values for name, values in found.items() if np.isfinite(values).any()}
    places = {PORTS[name][0]: np.flatnonzero(np.isfinite(each)) for name, each in found.items()}
    for kind, nodes in places.items():
        cell.select(nodes).insert(kind())
        if kind is l5pc.CaPump:
            cell.select(nodes).insert(l5pc.CaNernstReversal())
    for name, values in found.items():
        cell.nodes[name_of(name)] = values
    for ours, theirs in (("ek", "eK"), ("ena", "eNa")) if problem.script else ():
        cell.nodes[theirs] = np.nanmean(per_segment(problem, ours))


def cell_of(problem: Problem) -> Any:
    sections = problem.sections
    compartment = jaxley.Compartment()
    branches = {n: jaxley.Branch(compartment, ncomp=n) for n in {s.nseg for s in sections}}
    cell = jaxley.Cell([branches[s.nseg] for s in sections], [s.parent for s in sections])
    loads = 100 * np.concatenate([section.resistance for section in sections])  # ∫ ds / (π r²)
    loads[0] = loads.min() / 100  # Its stems attach at the soma's end, so bring that to the middle.
    cell.nodes["area"] = np.concatenate([section.area for section in sections])
    cell.nodes["resistive_load_in"], cell.nodes["resistive_load_out"] = loads.T
    cell.nodes["axial_resistivity"] = [s.Ra for s in sections for _ in range(s.nseg)]
    cell.nodes["capacitance"] = [s.cm for s in sections for _ in range(s.nseg)]
    insert_channels(cell, problem)
    cell.set("v", problem.v_init)
    cell.init_states()
    cell.branch(0).comp(0).record("v", verbose=False)
    return cell


def prepare(
    problem: Problem,
    batch: int = 1,
    bits: int = 32,
    solver: str = "jaxley.dhs.cpu",
    checkpoint_every: int = 0,
    fast_math: bool = False,
) -> Run:
    """`batch` trials go through vmap. `checkpoint_every` counts steps, and 0 is never."""
    if missing := set(problem.densities) - set(PORTS):
        raise SystemExit(f"Jaxley has no port of {', '.join(sorted(missing))}.")
    jax.config.update("jax_enable_x64", bits == 64)
    # Building a cell compiles hundreds of small operations, which takes most of a minute.
    jax.config.update("jax_compilation_cache_dir", f"{sys.prefix}/jax-cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    cell = cell_of(problem)
    if solver == "jaxley.dhs.gpu":
        cell._init_solver_jaxley_dhs_solve(allowed_nodes_per_level=16)
    learned = problem.densities if problem.wants_gradient else filter(None, [problem.varied])
    for name in learned:
        nodes = np.flatnonzero(np.isfinite(per_segment(problem, name)))
        cell.select(nodes).make_trainable(name_of(name), verbose=False)
    varied = problem.varied and name_of(problem.varied)
    densities, soma = cell.get_parameters(), cell.branch(0).comp(0)
    lengths = None
    if checkpoint_every:
        lengths = [math.ceil(problem.n_steps / checkpoint_every), checkpoint_every]

    def trial(densities: Any, settings: Any) -> Any:
        amplitude, factor = settings
        densities = [{k: x * factor if k == varied else x for k, x in d.items()} for d in densities]
        stimulus = soma.data_stimulate(jnp.full(problem.n_steps, amplitude))
        return jaxley.integrate(
            cell,
            densities,
            data_stimuli=stimulus,
            delta_t=DT,
            voltage_solver=solver,
            checkpoint_lengths=lengths,
        )[0]

    def trials(densities: Any, settings: Any) -> Any:
        if len(settings) == 1:
            return trial(densities, settings[0])[None]
        return jax.vmap(trial, (None, 0))(densities, settings)

    def loss(densities: Any, settings: Any) -> Any:
        v = trials(densities, settings)
        return (v**2).mean(axis=1).sum(), v

    settings = np.transpose([problem.amplitudes, problem.factors])
    batches = settings.reshape(-1, min(batch, len(settings)), 2)
    function = jax.grad(loss, has_aux=True) if problem.wants_gradient else trials
    lowered = jax.jit(function).lower(densities, batches[0])
    compiled = lowered.compile({"xla_cpu_enable_fast_math": fast_math})

    def by_logarithms(gradients: Any) -> np.ndarray:
        pairs = zip(jax.tree.leaves(gradients), jax.tree.leaves(densities), strict=True)
        return np.array([np.dot(gradient, values) for gradient, values in pairs])

    def run() -> Answer:
        results = [compiled(densities, each) for each in batches]
        if not problem.wants_gradient:
            return Answer(np.concatenate(results))
        gradient = sum(by_logarithms(own) for own, _ in results)
        return Answer(np.concatenate([v for _, v in results]), gradient)

    return run
