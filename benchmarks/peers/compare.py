"""dendrosim, NEURON, CoreNEURON, Arbor and Jaxley on one core each.

Run it on an idle machine: python benchmarks/peers/compare.py [CELL]

CELL is a script that builds a cell in NEURON from its own .mod files, such as the default,
cells/allen.py. Or it is a morphology, which gets HH in every segment. Arbor and Jaxley are
installed into an environment of their own, and take part if they have the cell's channels.

Building and compiling are not timed. Every run's spikes are compared with NEURON's, without HH's
rate tables, and every gradient with dendrosim's. Each peer runs at the settings that were its
fastest on the machine of docs/performance.md; --all-settings tries others too.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import venv
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from problem import (
    DT,
    GRADIENT_TOLERANCE,
    NEGLIGIBLE_GRADIENT,
    SPIKE_TOLERANCE,
    Problem,
    spike_times,
)
from scripted import script_at
from with_dendrosim import imported, sections_of

from dendrosim import Cell

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))
from common import machine, print_table  # noqa: E402

N_TRIALS = 64
CHECKED = slice(0, None, 12)
IN_THEIR_OWN_ENVIRONMENT = {"Arbor": "with_arbor", "Jaxley": "with_jaxley"}
DRIVERS = {"NEURON": "with_neuron", "CoreNEURON": "with_neuron"} | IN_THEIR_OWN_ENVIRONMENT

Settings = list[dict[str, Any]]
"""The arguments of a driver, with the fastest first."""


class Case(NamedTuple):
    trials: slice
    settings: dict[str, Settings]
    """By simulator."""
    wants_gradient: bool = False
    length: int = 1
    """In units of --duration."""


TUNED, FAST = {"tuned": True}, {"fast_math": True}
CORE = TUNED | {"core": True}
OTHER_SOLVERS = [{"solver": "jaxley.dhs.gpu"}, {"solver": "jax.sparse"}]
FORWARD = {"dendrosim": [{}], "dendrosim, float64": [{"dtype": "float64"}]}
BACKWARD = {"dendrosim": [{}], "dendrosim, forward only": [{"forward_only": True}]}
ALONE = FORWARD | {
    "NEURON": [TUNED | {"permute": 2}, TUNED | {"permute": 1}, TUNED, {}, {"tables": False}],
    "CoreNEURON": [CORE, CORE | {"permute": 1}, {"core": True}],
    "Arbor": [{}],
    "Jaxley": [FAST, {}, {"bits": 64}, *OTHER_SOLVERS],
}
CASES = {
    "64 trials": Case(
        slice(None),
        FORWARD
        | {
            "NEURON": [*ALONE["NEURON"], TUNED | {"batch": 8, "permute": 1}],
            "CoreNEURON": [
                *(CORE | {"batch": n} for n in (4, 1, 16, 64)),
                CORE | {"batch": 4, "permute": 1},
                CORE | {"batch": 4, "tables": False},
            ],
            "Arbor": [{"batch": n} for n in (4, 1, 16, 64)],
            "Jaxley": [
                *(FAST | {"batch": n} for n in (4, 8, 16, 64)),
                *({"batch": 8} | other for other in ({}, {"bits": 64}, OTHER_SOLVERS[0])),
            ],
        },
    ),
    "1 trial": Case(slice(24, 25), ALONE),
    "1 long trial": Case(slice(24, 25), ALONE, length=10),
    "gradient, 1 trial": Case(
        slice(24, 25),
        BACKWARD
        | {"Jaxley": [o | {"checkpoint_every": n} for n in (10, 1, 50) for o in ({}, FAST)]},
        wants_gradient=True,
    ),
    "gradient, 16 trials": Case(
        slice(0, None, 4),
        BACKWARD
        | {
            "Jaxley": [
                FAST | {"batch": batch, "checkpoint_every": n}
                for batch, n in ((8, 10), (8, 1), (4, 1), (16, 1), (1, 1), (1, 10))
            ]
        },
        wants_gradient=True,
    ),
}


def peers_python(folder: Path) -> Path:
    """The interpreter of the peers' environment, which is made if it is missing."""
    python = folder.resolve() / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement"]
    if folder.resolve() == Path(sys.prefix).resolve():
        raise SystemExit("The peers need an environment other than dendrosim's.")
    subprocess.run([python, *install, HERE / "requirements.txt"], check=True)
    return python


def problem_of(
    cell: str, builds: Path, saved: str, duration: float, currents: tuple[float, float]
) -> Problem:
    """A script's trials differ in a density, by up to a tenth, and those of HH in the current."""
    if script := cell if cell.endswith(".py") else None:
        built, given = imported(script, builds), script_at(script)
        start = given.V_INIT, given.CELSIUS
        trials = [given.CURRENT] * N_TRIALS, given.VARIED, np.linspace(0.9, 1.1, N_TRIALS).tolist()
    else:
        built = Cell(cell, model="cable", Ra=150, cm=1, celsius=6.3).uninsert("pas").insert("hh")
        start = -65.0, built.celsius
        trials = np.linspace(*currents, N_TRIALS).tolist(), None, [1.0] * N_TRIALS
    built.save(saved)
    sections = sections_of(built)
    names = dict.fromkeys(name for section in sections for name in section.values)
    densities = [name for name in names if "bar_" in name or name == "g_pas"]
    return Problem(script, saved, str(builds), sections, *start, duration, *trials, densities)


def measured(python: Path | str, *request: Any) -> dict[str, Any]:
    """The result of `worker.measure` for these arguments."""
    variables = {"OMP_NUM_THREADS": "1", "NEURON_MODULE_OPTIONS": "-nogui", "JAX_PLATFORMS": "cpu"}
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange"
        exchange.write_bytes(pickle.dumps(request))
        command = [python, HERE / "worker.py", exchange]
        subprocess.run(command, env=os.environ | variables, stdout=sys.stderr, check=True)
        return pickle.loads(exchange.read_bytes())


def spikes_of_neuron(problem: Problem) -> dict[int, list[float]]:
    """The traces of some trials, by their numbers."""
    checked = problem.only(CHECKED)._replace(wants_gradient=False)
    v = measured(sys.executable, "with_neuron", {"tables": False}, checked, None)["v"]
    if not all(len(spike_times(np.array(trace))) for trace in v):
        raise SystemExit("The cell must fire in every trial. Give it a larger current.")
    return dict(zip(range(len(problem.amplitudes))[CHECKED], v, strict=True))


def agreement(result: dict[str, Any], ours: dict[str, Any]) -> str:
    """A result beyond a tolerance is marked, and its time is given all the same."""
    text = f"{result['shift']:.2g} ms" + " (beyond)" * (result["shift"] > SPIKE_TOLERANCE)
    if result["gradient"] and result is not ours:
        size = np.abs(ours["gradient"])
        error = np.abs(np.subtract(result["gradient"], ours["gradient"]))
        relative = (error / size)[error > NEGLIGIBLE_GRADIENT * size.max()].max(initial=0)
        text += f"; gradient {relative:.0%}" + " (beyond)" * int(relative > GRADIENT_TOLERANCE)
    return text


def rows_of(case: Case, whole: Problem, options: argparse.Namespace) -> list[list[str]]:
    """A row for each simulator and setting. dendrosim's is first."""
    problem = whole.only(case.trials)._replace(
        wants_gradient=case.wants_gradient, duration=case.length * whole.duration
    )
    reference, rows, ours = spikes_of_neuron(problem), [], None
    work = len(problem.amplitudes) * problem.n_steps * sum(s.nseg for s in problem.sections)
    for name, settings in case.settings.items():
        if name in DRIVERS and name not in options.peers:
            continue
        python = options.python if name in IN_THEIR_OWN_ENVIRONMENT else sys.executable
        for setting in settings if options.all_settings else settings[:1]:
            driver, figures = DRIVERS.get(name, "with_dendrosim"), ["", "", "", "cannot run it"]
            with suppress(*[subprocess.CalledProcessError] * (name in DRIVERS)):
                result = measured(python, driver, setting, problem, reference)
                ours, seconds = ours or result, result["seconds"]
                figures = [f"{seconds:.3g}", f"{1e9 * seconds / work:.1f}"]
                figures += [f"{seconds / ours['seconds']:.3g}", agreement(result, ours)]
            words = ", ".join(f"{key}={value}" for key, value in setting.items())
            rows.append([name, words * (name in DRIVERS), *figures])
            print(*rows[-1], sep="  ", file=sys.stderr)
    return rows


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("cell", nargs="?", default=str(HERE / "cells" / "allen.py"), help="a script or a shape")
    add("--environment", type=Path, default=HERE / ".venv", help="the peers' virtual environment")
    add("--duration", type=float, default=100, help="of a trial, in ms")
    add("--currents", type=float, nargs=2, default=(1, 2), help="for HH: the least and most nA")
    add("--cases", nargs="+", choices=list(CASES), default=list(CASES), metavar="CASE")
    add("--peers", nargs="*", choices=list(DRIVERS), default=list(DRIVERS))
    add("--all-settings", action="store_true", help="far slower")
    add("--save", help="keep the cell in this .nc file, for the other benchmarks")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    options.python, builds = peers_python(options.environment), options.environment / "mechanisms"
    with tempfile.TemporaryDirectory() as folder:
        saved = options.save or f"{folder}/cell.nc"
        whole = problem_of(
            options.cell, builds.resolve(), saved, options.duration, options.currents
        )
        rows = [[n, *row] for n in options.cases for row in rows_of(CASES[n], whole, options)]
    pins = [line for line in (HERE / "requirements.txt").read_text().splitlines() if "==" in line]
    print(f"{machine()}Peers: neuron {version('neuron')}, {', '.join(pins).replace('==', ' ')}\n")
    print(
        f"{Path(options.cell).name}: {sum(section.nseg for section in whole.sections):,} segments, "
        f"{options.duration:g} ms in steps of {DT} ms, on one core.\n"
    )
    columns = ["Seconds", "ns per segment, step and trial", "Time over dendrosim's"]
    print_table(["Case", "Simulator", "Settings", *columns, "Largest spike shift"], rows)
    if any(row[1] not in DRIVERS and "beyond" in row[-1] for row in rows):
        raise SystemExit("dendrosim's spikes are not NEURON's.")


if __name__ == "__main__":
    main()
