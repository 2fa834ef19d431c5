"""The cable in time, against itself: gradients, a user's channel, cores, scaling and compiling.

    python benchmarks/cable_time.py [CELL] [--only NAME ...]

CELL is a saved cell, as from ``peers/compare.py --save``, or a morphology, which gets HH.
Times are the best of a few calls, in CPU seconds on one thread, from the public call to its result.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import torch
from common import cost_of, machine, print_table, without_channels

from dendrosim import (
    HH,
    Cell,
    DendrosimWarning,
    Factor,
    Gate,
    IClamp,
    IonChannel,
    Network,
    Spikes,
    Synapse,
    load_cell,
    read_nmodl,
)

V_INIT = -70
FIRST_TRACE = """
import sys, time
start = time.perf_counter()
import dendrosim
name = sys.argv[1]
if name.endswith(".nc"):
    cell = dendrosim.load_cell(name)
else:
    cell = dendrosim.Cell(name, model="cable").insert("hh")
cell.run(100, v_init=-70)
print(time.perf_counter() - start)
module = dendrosim.Network(cell, n_cells=1).compile()
module.learn(*(name for name in module.log_factor if "bar" in name))
module.run(100, v_init=-70).sum().backward()
print(time.perf_counter() - start)
"""
SQUID_IN_NMODL = """
NEURON { SUFFIX squid_mod NONSPECIFIC_CURRENT i RANGE g_na, g_k, g_leak }
PARAMETER { g_na = 0.12 g_k = 0.036 g_leak = 0.0003 }
ASSIGNED { v i celsius minf hinf ninf mtau htau ntau }
STATE { m h n }
INITIAL { rates(v + 65) m = minf h = hinf n = ninf }
BREAKPOINT {
    SOLVE states METHOD cnexp
    i = g_na * m^3 * h * (v - 50) + g_k * n^4 * (v + 77) + g_leak * (v + 54.3)
}
DERIVATIVE states {
    rates(v + 65)
    m' = (minf - m) / mtau
    h' = (hinf - h) / htau
    n' = (ninf - n) / ntau
}
PROCEDURE rates(u) {
    LOCAL a, b, speed
    speed = 3^((celsius - 6.3) / 10)
    a = (2.5 - 0.1 * u) / (exp(2.5 - 0.1 * u) - 1)  b = 4 * exp(-u / 18)
    minf = a / (a + b)  mtau = 1 / (speed * (a + b))
    a = 0.07 * exp(-u / 20)  b = 1 / (exp(3 - 0.1 * u) + 1)
    hinf = a / (a + b)  htau = 1 / (speed * (a + b))
    a = (0.1 - 0.01 * u) / (exp(1 - 0.1 * u) - 1)  b = 0.125 * exp(-u / 80)
    ninf = a / (a + b)  ntau = 1 / (speed * (a + b))
}
"""


class Squid(IonChannel):
    """HH as a user might copy it from a textbook, with other names and another arrangement."""

    g_na: float = 0.12
    g_k: float = 0.036
    g_leak: float = 0.0003

    def gates(self, v):
        u, speed = v + 65, 3 ** ((self.celsius - 6.3) / 10)
        rates = {
            "m": ((2.5 - 0.1 * u) / (np.exp(2.5 - 0.1 * u) - 1), 4 * np.exp(-u / 18)),
            "h": (0.07 * np.exp(-u / 20), 1 / (np.exp(3 - 0.1 * u) + 1)),
            "n": ((0.1 - 0.01 * u) / (np.exp(1 - 0.1 * u) - 1), 0.125 * np.exp(-u / 80)),
        }
        return {name: Gate(alpha=a, beta=b, speed=speed) for name, (a, b) in rates.items()}

    def current(self, v, m, h, n):
        sodium, potassium = self.g_na * m**3 * h * (v - 50), self.g_k * n**4 * (v + 77)
        return sodium + potassium + self.g_leak * (v + 54.3)


def cell_of(name: str) -> Cell:
    return load_cell(name) if name.endswith(".nc") else Cell(name, model="cable").insert("hh")


def spiking(cell: Cell, n_trials: int) -> Network:
    IClamp(cell.soma(0.5), delay=1, amp=np.linspace(1, 2, n_trials))
    return Network(cell, n_cells=1)


def best(*calls: Callable[[], object], clock=time.process_time, repeats: int = 3) -> np.ndarray:
    """The calls take turns, so that a busy moment cannot favour one."""
    seconds = np.zeros((repeats, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        start = clock()
        calls[index]()
        seconds[repeat, index] = clock() - start
    return seconds.min(axis=0)


def gradient_of(network: Network, duration: float) -> Callable[[], torch.Tensor]:
    """For every conductance in every segment."""
    module = network.compile()
    names = [name for name in module.log_factor if "bar" in name or name == "g_pas"]
    factors = [module.learn(name).log_factor[name] for name in names]

    def gradient() -> torch.Tensor:
        loss = module.run(duration, v_init=V_INIT).square().mean()
        return torch.cat(torch.autograd.grad(loss, factors))

    return gradient


def gradients(name: str) -> None:
    rows = []
    for n_trials, duration in ((1, 1000), (16, 100), (16, 500)):
        network = spiking(cell_of(name), n_trials)
        run = partial(network.run, duration, v_init=V_INIT, workers=1)
        forward, backward = best(run, gradient_of(network, duration))
        rows.append([n_trials, duration, f"{backward / forward:.1f}x"])
    print_table(["Trials", "ms", "Time with the gradient, over the forward pass"], rows)


def memory(name: str) -> None:
    costs = [cost_of([sys.executable, __file__, name, "--trial", ms]) for ms in (1, 2000, 10_000)]
    print_table(
        ["Gradient of one trial", "1 ms", "2 s", "10 s"],
        [["Peak MB of the process, with torch", *(f"{c.peak_megabytes:.0f}" for c in costs)]],
    )


def own_channel(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "squid.mod").write_text(SQUID_IN_NMODL)
        kinds, rows = (HH, Squid, *read_nmodl(file).values()), []
    for n_trials, duration in ((1, 1000), (16, 100)):
        networks = [
            spiking(without_channels(cell_of(name)).insert(kind()), n_trials) for kind in kinds
        ]
        runs = [partial(each.run, duration, v_init=V_INIT, workers=1) for each in networks]
        difference = max(float(abs(runs[0]().v - run().v).max()) for run in runs[1:])
        built_in, python, nmodl = best(*runs, repeats=5)
        ratios = f"{python / built_in:.2f}x", f"{nmodl / python:.2f}x"
        rows.append([n_trials, *ratios, f"{difference:.1g}"])
    print_table(["Trials", "Python over built-in", "NMODL over Python", "Largest mV apart"], rows)


def cores(name: str) -> None:
    counts, rows = (1, joblib.cpu_count()), []

    def on_threads(count: int, gradient: Callable[[], torch.Tensor]) -> torch.Tensor:
        torch.set_num_threads(count)
        return gradient()

    many = spiking(cell_of(name), 32 * counts[1])
    work = {f"{32 * counts[1]} trials": lambda n: many.run(100, v_init=V_INIT, workers=n).v.values}
    for n_trials, duration in ((1, 500), (16, 50), (16 * counts[1], 50)):
        gradient = gradient_of(spiking(cell_of(name), n_trials), duration)
        work[f"the gradient of {n_trials}"] = partial(on_threads, gradient=gradient)
    for label, call in work.items():
        one, every = best(*(partial(call, n) for n in counts), clock=time.perf_counter, repeats=5)
        rows.append([label, f"{one / every:.2f}x", np.array_equal(*map(call, counts))])
    torch.set_num_threads(1)
    print_table([f"On {counts[1]} cores", "Speed-up in wall time", "Same bits"], rows)


def population(name: str, variants: int = 1, segments: int = 1, mechanisms: int = 1) -> Callable:
    """Variants of a cell with some channels of its own, each with other rates."""
    cell = without_channels(cell_of(name))
    for section in cell:
        section.nseg *= segments
    for index in range(2 * mechanisms):
        shifted = lambda self, v, scale=1 + index / 97: Squid.gates(self, scale * v)  # noqa: E731
        cell.insert(type(f"Squid{index}", (Squid,), {"gates": shifted})())
    vary = {"g_na_squid0": Factor(np.linspace(0.5, 1.5, 16 * variants))}
    return partial(cell.run, 25, v_init=V_INIT, vary=vary, record_every=1, workers=1)


def synaptic(name: str, **factors: int) -> Callable[[], object]:
    """A passive cell that receives spikes, with some sizes multiplied."""
    size = {"synapses": 400, "spikes": 20, "duration": 200, "trials": 16}
    size |= {key: size[key] * factor for key, factor in factors.items()}
    cell, rng = without_channels(cell_of(name)), np.random.default_rng(0)
    sections = cell.sections[1:]
    for index in range(size["synapses"]):
        place = sections[rng.integers(len(sections))](rng.uniform(0.01, 0.99))
        Synapse(place, index % 200, ("exc", "inh")[index % 2], weight=0.1)
    x = np.ones((size["trials"], 200))
    spikes = Spikes.poisson(x, duration=size["duration"], max_rate=size["spikes"])
    return partial(cell.run, dt=0.25, v_init=-65, spikes=spikes, record_every=10, workers=1)


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(name: str) -> None:
    rows = []
    for build, sizes in (
        (population, ("variants", "segments", "mechanisms")),
        (synaptic, ("synapses", "spikes", "duration")),
    ):
        base = build(name)
        for size in sizes:
            before, after = best(base, larger := build(name, **{size: 10}))
            more_memory = peak_bytes(larger) / peak_bytes(base)
            rows.append([size, f"{after / before:.1f}x", f"{more_memory:.1f}x"])
    print_table(["10 times the", "Time", "Memory"], rows)


def compiling(name: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        command, rows = [sys.executable, "-c", FIRST_TRACE, name], []
        for label in ("Empty cache", "A later process"):
            printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            rows.append([label, *(f"{float(each):.1f}" for each in printed.split())])
    print_table(["Seconds from the import", "To the first trace", "To the first gradient"], rows)


def main() -> None:
    parts = (gradients, memory, own_channel, cores, scaling, compiling)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cell", nargs="?", default="pyramidal")
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in parts])
    parser.add_argument("--trial", type=float, help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", DendrosimWarning)
    torch.set_num_threads(1)
    if given.trial:
        gradient_of(spiking(cell_of(given.cell), 1), given.trial)()
        return
    print(f"{Path(given.cell).name}: {cell_of(given.cell).n_segments} segments. {machine()}")
    for part in parts:
        if part.__name__ in (given.only or [part.__name__]):
            part(given.cell)


if __name__ == "__main__":
    main()
