"""dendrosim, NEURON, Arbor and Jaxley on one core each, with HH in every segment of one cell.

Run it on an idle machine: python benchmarks/peers/compare.py [MORPHOLOGY]

The peers are installed into an environment of their own. Building and compiling are not timed.
A time counts only if the run has the spikes of NEURON without its rate tables, and the two
gradients must agree. Each peer runs at the settings that were its fastest on the machine of
docs/performance.md; --all-settings tries others too.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from problem import DT, GRADIENT_TOLERANCE, Problem, spike_times
from with_dendrosim import sections_of

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))
from common import machine, print_table  # noqa: E402

N_TRIALS = 64
CHECKED = slice(0, None, 12)
DRIVERS = {
    "dendrosim": "with_dendrosim",
    "dendrosim, forward only": "with_dendrosim",
    "NEURON": "with_neuron",
    "CoreNEURON": "with_neuron",
    "Arbor": "with_arbor",
    "Jaxley": "with_jaxley",
}


class Case(NamedTuple):
    trials: slice
    wants_gradient: bool
    settings: dict[str, list[dict[str, Any]]]
    """By simulator: the arguments of its driver, with the fastest first."""


CORE, FAST = {"core": True}, {"fast_math": True}
OTHER_SOLVERS = [{"solver": "jaxley.dhs.gpu"}, {"solver": "jax.sparse"}]
OURS = {"dendrosim": [{}], "dendrosim, forward only": [{"forward_only": True}]}
CASES = {
    "64 trials": Case(
        slice(None),
        False,
        {
            "dendrosim": [{}],
            "NEURON": [{}, {"tables": False}, {"batch": 8}, {"batch": 8, "permute": 1}],
            "CoreNEURON": [
                CORE | {"batch": 8},
                CORE | {"batch": 8, "permute": 1},
                CORE | {"batch": 8, "tables": False},
                CORE | {"batch": 64},
            ],
            "Arbor": [{"batch": n} for n in (4, 1, 16, 64)],
            "Jaxley": [
                *(FAST | {"batch": n} for n in (8, 4, 16, 64)),
                *({"batch": 8} | other for other in ({}, {"bits": 64}, OTHER_SOLVERS[0])),
            ],
        },
    ),
    "1 trial": Case(
        slice(24, 25),
        False,
        {
            "dendrosim": [{}],
            "NEURON": [{}, {"tables": False}, {"permute": 1}],
            "CoreNEURON": [CORE, CORE | {"permute": 1}],
            "Arbor": [{}],
            "Jaxley": [FAST, {}, {"bits": 64}, *OTHER_SOLVERS],
        },
    ),
    "gradient, 1 trial": Case(
        slice(24, 25),
        True,
        OURS
        | {
            "Jaxley": [
                *({"checkpoint_every": n} for n in (10, 0, 1, 4, 50)),
                FAST | {"checkpoint_every": 10},
            ]
        },
    ),
    "gradient, 16 trials": Case(
        slice(0, None, 4),
        True,
        OURS
        | {
            "Jaxley": [
                FAST | {"batch": 8, "checkpoint_every": 1},
                *(
                    {"batch": batch, "checkpoint_every": n}
                    for batch, n in ((8, 1), (8, 10), (4, 1), (16, 1), (1, 10))
                ),
            ]
        },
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


def measured(python: Path | str, *request: Any) -> dict[str, Any]:
    """The result of `worker.measure` for these arguments."""
    variables = {"OMP_NUM_THREADS": "1", "NEURON_MODULE_OPTIONS": "-nogui", "JAX_PLATFORMS": "cpu"}
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange"
        exchange.write_bytes(pickle.dumps(request))
        command = [python, HERE / "worker.py", exchange]
        subprocess.run(command, env=os.environ | variables, stdout=sys.stderr, check=True)
        return pickle.loads(exchange.read_bytes())


def rows_of(
    case: Case, whole: Problem, traces: dict[float, list[float]], options: argparse.Namespace
) -> list[list[str]]:
    """A row for each simulator and setting. dendrosim's is first."""
    problem = whole._replace(
        amplitudes=whole.amplitudes[case.trials], wants_gradient=case.wants_gradient
    )
    reference = {n: traces[amp] for n, amp in enumerate(problem.amplitudes) if amp in traces}
    work = len(problem.amplitudes) * problem.n_steps * sum(s.nseg for s in problem.sections)
    rows, ours = [], None
    for name, settings in case.settings.items():
        is_ours = name.startswith("dendrosim")
        if not is_ours and name not in options.peers:
            continue
        for setting in settings if options.all_settings else settings[:1]:
            python = sys.executable if is_ours else options.python
            result = measured(python, DRIVERS[name], setting, problem, reference)
            ours = ours or result
            if ours["seconds"] is None:
                raise SystemExit(f"dendrosim's spikes are {ours['shift']:.3g} ms from NEURON's.")
            seconds, agreement = result["seconds"], f"{result['shift']:.3f} ms"
            if result["gradient"] and result is not ours:
                error = np.abs(np.divide(result["gradient"], ours["gradient"]) - 1).max()
                seconds = seconds if error <= GRADIENT_TOLERANCE else None
                agreement += f"; gradient {error:.1%}"
            figures = ["disagrees", "", ""]
            if seconds is not None:
                ratio = seconds / ours["seconds"]
                figures = [f"{seconds:.3g}", f"{1e9 * seconds / work:.1f}", f"{ratio:.3g}"]
            words = ", ".join(f"{key}={value}" for key, value in setting.items())
            rows.append([name, "" if is_ours else words, *figures, agreement])
            print(*rows[-1], sep="  ", file=sys.stderr)
    return rows


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, peers = parser.add_argument, [name for name in DRIVERS if "dendrosim" not in name]
    add("morphology", nargs="?", default="pyramidal", help="a shipped name, or a file")
    add("--environment", type=Path, default=HERE / ".venv", help="the peers' virtual environment")
    add("--duration", type=float, default=100, help="of a trial, in ms")
    add("--currents", type=float, nargs=2, default=(1, 2), help="the least and most, in nA")
    add("--cases", nargs="+", choices=list(CASES), default=list(CASES), metavar="CASE")
    add("--peers", nargs="*", choices=peers, default=peers)
    add("--all-settings", action="store_true", help="far slower")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    sections = sections_of(options.morphology)
    options.python = peers_python(options.environment)
    amplitudes = np.linspace(*options.currents, N_TRIALS).tolist()
    whole = Problem(options.morphology, sections, amplitudes, options.duration)
    checked = whole._replace(amplitudes=amplitudes[CHECKED])
    v = measured(options.python, "with_neuron", {"tables": False}, checked, None)["v"]
    if not all(len(spike_times(np.array(trace))) for trace in v):
        raise SystemExit("The cell must fire in every trial. Give larger --currents.")
    traces = dict(zip(checked.amplitudes, v, strict=True))
    rows = [
        [name, *row]
        for name in options.cases
        for row in rows_of(CASES[name], whole, traces, options)
    ]
    pins = [line for line in (HERE / "requirements.txt").read_text().splitlines() if "==" in line]
    print(f"{machine()}Peers: {', '.join(pins).replace('==', ' ')}\n")
    print(
        f"{Path(options.morphology).name}: {sum(section.nseg for section in sections):,} segments, "
        f"{options.duration:g} ms in steps of {DT} ms, on one core.\n"
    )
    columns = ["Seconds", "ns per segment, step and trial", "Time over dendrosim's"]
    print_table(["Case", "Simulator", "Settings", *columns, "Largest spike shift"], rows)
    if any("disagrees" in row for row in rows):
        raise SystemExit("Some runs disagree. Other --currents may make the firing less sensitive.")


if __name__ == "__main__":
    main()
