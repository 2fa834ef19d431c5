"""Jaxley, under jit and vmap."""

import math
import sys
from typing import Any

import jax
import jax.numpy as jnp
import jaxley
import numpy as np
from jaxley.channels import HH
from problem import CM, DT, RA, V_INIT, Answer, Problem, Run, Section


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


def cell_of(sections: list[Section]) -> Any:
    compartment = jaxley.Compartment()
    branches = {n: jaxley.Branch(compartment, ncomp=n) for n in {s.nseg for s in sections}}
    cell = jaxley.Cell([branches[s.nseg] for s in sections], [s.parent for s in sections])
    loads = 100 * np.concatenate([section.resistance for section in sections])  # ∫ ds / (π r²)
    loads[0] = loads.min() / 100  # Its stems attach at the soma's end, so bring that to the middle.
    cell.nodes["area"] = np.concatenate([section.area for section in sections])
    cell.nodes["resistive_load_in"], cell.nodes["resistive_load_out"] = loads.T
    cell.insert(GuardedHH("HH"))
    for name, value in {"axial_resistivity": RA, "capacitance": CM, "v": V_INIT}.items():
        cell.set(name, value)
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
    jax.config.update("jax_enable_x64", bits == 64)
    # Building a cell compiles hundreds of small operations, which takes most of a minute.
    jax.config.update("jax_compilation_cache_dir", f"{sys.prefix}/jax-cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    cell = cell_of(problem.sections)
    if solver == "jaxley.dhs.gpu":
        cell._init_solver_jaxley_dhs_solve(allowed_nodes_per_level=16)
    if problem.wants_gradient:
        for density in ("HH_gNa", "HH_gK"):
            cell.branch("all").comp("all").make_trainable(density, verbose=False)
    densities, soma = cell.get_parameters(), cell.branch(0).comp(0)
    lengths = None
    if checkpoint_every:
        lengths = [math.ceil(problem.n_steps / checkpoint_every), checkpoint_every]

    def trial(densities: Any, amplitude: Any) -> Any:
        stimulus = soma.data_stimulate(jnp.full(problem.n_steps, amplitude))
        return jaxley.integrate(
            cell,
            densities,
            data_stimuli=stimulus,
            delta_t=DT,
            voltage_solver=solver,
            checkpoint_lengths=lengths,
        )[0]

    def trials(densities: Any, amplitudes: Any) -> Any:
        if len(amplitudes) == 1:
            return trial(densities, amplitudes[0])[None]
        return jax.vmap(trial, (None, 0))(densities, amplitudes)

    def loss(densities: Any, amplitudes: Any) -> Any:
        v = trials(densities, amplitudes)
        return (v**2).mean(axis=1).sum(), v

    batches = np.reshape(problem.amplitudes, (-1, min(batch, len(problem.amplitudes))))
    function = jax.grad(loss, has_aux=True) if problem.wants_gradient else trials
    lowered = jax.jit(function).lower(densities, batches[0])
    compiled = lowered.compile({"xla_cpu_enable_fast_math": fast_math})

    values = np.array(jax.tree.leaves(densities))

    def run() -> Answer:
        results = [compiled(densities, amplitudes) for amplitudes in batches]
        if not problem.wants_gradient:
            return Answer(np.concatenate(results))
        gradient = sum(np.array(jax.tree.leaves(own)) for own, _ in results)
        return Answer(np.concatenate([v for _, v in results]), gradient * values)

    return run
