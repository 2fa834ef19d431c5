"""The command line. Commands import what they need, so that --help answers at once."""

import os
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from dendrosim.support.console import say
from dendrosim.support.errors import DendrosimError, DendrosimWarning, counted
from dendrosim.support.files import write_atomically
from dendrosim.support.shipped import Kind, description, locate, shipped
from dendrosim.support.version import __version__

MODELS_UNFINISHED, SIMULATORS_DISAGREE, USER_ERROR = 1, 1, 2

_OUT_OF_MEMORY = (
    "Out of memory. Finished models are saved. Allow more (see ulimit -v, or the job's limit), or "
    "use fewer workers, seeds, recordings or samples."
)

app = typer.Typer(
    help="Train dendritic neurons with synapse rewiring. Start with: dendrosim run quickstart",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Protocol = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A YAML file, or a shipped name.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in training.patience=50."),
]
EngineName = Annotated[
    str, typer.Option(metavar="auto|fused|torch", help="What trains the models.")
]
Device = Annotated[
    str, typer.Option("--device", metavar="DEVICE", help="For torch: cpu, cuda, ...")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dendrosim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _plan(protocol: str, overrides: list[str] | None, engine: str, device: str) -> Any:
    from dendrosim.protocol.editing import parse_override
    from dendrosim.protocol.study import load_study

    study = load_study(protocol, dict(map(parse_override, overrides or [])))

    from dendrosim.protocol.plan import (
        make_plan,  # After the cheap checks, so that they answer fast.
    )

    return make_plan(study, engine, device)


@app.command()
def run(
    protocol: Protocol,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. [default: results/NAME]")
    ] = None,
    overrides: Overrides = None,
    engine: EngineName = "auto",
    device: Device = "cpu",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Cores to use. [default: all]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Train anew. Saved models move to earlier/.")
    ] = False,
) -> None:
    """Run a protocol, or go on with one that was stopped."""
    plan = _plan(protocol, overrides, engine, device)

    from dendrosim.runner.folder import REPORT_FILE
    from dendrosim.runner.running import execute
    from dendrosim.storage.netcdf import RESULTS_FILE
    from dendrosim.storage.unfinished import mostly_tied, unfinished

    results, folder = execute(
        plan, out, workers, scheduler, None, report=True, progress=True, fresh=fresh
    )

    from dendrosim.report.terminal import summary

    say(summary(results))
    if ties := mostly_tied(results):
        say(f"\nWarning: {ties}")
    say(f"\nResults: {folder / RESULTS_FILE}\nReport:  {folder / REPORT_FILE}")
    if lines := unfinished(results):
        say("\n  ".join([f"\n{counted(len(lines), 'model')} gave no result:", *lines]), error=True)
        raise typer.Exit(MODELS_UNFINISHED)


@app.command()
def check(
    protocol: Protocol,
    overrides: Overrides = None,
    engine: EngineName = "auto",
    device: Device = "cpu",
) -> None:
    """Validate a protocol and its files, and say what would run."""
    print(_plan(protocol, overrides, engine, device).describe())


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Draw the report and figures again from saved results."""
    from dendrosim.runner.running import redraw

    say(f"Report: {redraw(folder)}")


@app.command("list")
def list_shipped() -> None:
    """List the shipped protocols and morphologies."""
    kinds: tuple[Kind, ...] = ("protocols", "morphologies")
    for kind in kinds:
        print(f"{kind.capitalize()}:")
        for name, path in shipped(kind).items():
            print(f"  {name:21}{description(path)}")


@app.command()
def init(name: Annotated[str, typer.Argument(help="A shipped protocol.")] = "quickstart") -> None:
    """Copy a shipped protocol here, to edit."""
    source = locate("protocols", name)
    target = Path(source.name)
    if target.exists():
        raise DendrosimError(f"{target} is already here. Rename or delete it first.")
    write_atomically(target, source.read_bytes())
    say(f"Wrote {target}. Edit it, then: dendrosim run {target}")


@app.command()
def show(
    morphology: Annotated[
        str, typer.Argument(help="A .swc, .asc, .h5, .yaml or .nc file, or a shipped name.")
    ],
    scale: Annotated[float | None, typer.Option(help="Micrometres per unit of the file.")] = None,
    axon: Annotated[bool, typer.Option("--axon", help="Keep the axon.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture. [default: NAME.png]")
    ] = None,
) -> None:
    """Summarize a morphology, also as a cable, print its tree and draw it."""
    from dendrosim.report.morphology import show_morphology

    show_morphology(morphology, scale, axon, out)


@app.command()
def compare(
    file: Annotated[Path, typer.Argument(help="A file that builds one cell. NEURON runs it.")],
    duration: Annotated[float, typer.Option(metavar="MS", help="Of the run.")] = 200.0,
    dt: Annotated[float, typer.Option(metavar="MS", help="The fixed step.")] = 0.025,
    v_init: Annotated[float | None, typer.Option(metavar="MV", help="[default: h.v_init]")] = None,
    amp: Annotated[float | None, typer.Option(metavar="NA", help="Add a somatic step.")] = None,
    record: Annotated[
        list[str] | None, typer.Option(metavar="LOCATION", help="[default: three far tips]")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Import without this mechanism.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw both traces.")] = None,
    dtype: Annotated[str, typer.Option(metavar="float32|float64", help="Ours.")] = "float32",
) -> None:
    """Run a NEURON cell in NEURON and here, and report the differences and the speed."""
    from dendrosim.bridge.comparing import compare_with_neuron
    from dendrosim.report.neuron_comparison import comparison_text, draw_comparison
    from dendrosim.support import checks

    if out:
        checks.choice("picture format", out.suffix[1:].lower(), ("png", "pdf", "svg"))
    result = compare_with_neuron(
        file,
        duration,
        dt=dt,
        v_init=v_init,
        amp=amp,
        record=record or None,
        ignore=ignore or (),
        dtype=dtype,
    )
    say(comparison_text(result))
    if out:
        draw_comparison(result, out)
        say(f"Picture: {out}")
    if not result["agrees"]:
        raise typer.Exit(SIMULATORS_DISAGREE)


@app.command("check-device")
def check_device(
    device: Annotated[
        str | None, typer.Argument(help="cuda, mps, ... [default: a GPU if there is one]")
    ] = None,
    trials: Annotated[int, typer.Option(metavar="N", help="Of each cable run.")] = 64,
) -> None:
    """Check the torch engine on a device against the CPU, and print its speed."""
    from dendrosim.experiments import device_check

    device, disagrees = device or device_check.best_device(), False
    for each in device_check.check_device(device, trials):
        disagrees |= not each.agrees
        say(
            f"{each.name}: {'agrees' if each.agrees else 'DISAGREES'}, with a relative difference "
            f"of {each.difference:.1e}. {each.seconds:.3g} s on {device}, and "
            f"{each.seconds_of_fused:.3g} s on the CPU's fused engine."
        )
    if disagrees:
        raise typer.Exit(SIMULATORS_DISAGREE)


def _show_warning(message: Warning | str, category: type[Warning], *where: Any, **_: Any) -> None:
    prefix = "Warning" if issubclass(category, DendrosimWarning) else category.__name__
    say(f"{prefix}: {message}", error=True)


def _stop(number: int, frame: object) -> None:
    """Unwind as for an error, so that the workers stop and the folder is released."""
    signal.signal(number, signal.SIG_DFL)
    raise SystemExit(128 + number)


def _flush_or_drop_output() -> None:
    """Python would try once more to write what is left, and fail the finished run for it."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _fail(message: object) -> NoReturn:
    say(f"Error: {message}", error=True)
    sys.exit(USER_ERROR)


def main() -> None:
    warnings.showwarning = _show_warning
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(prog_name="dendrosim")
    except (DendrosimError, OSError) as error:
        _fail(error)
    except MemoryError:
        _fail(_OUT_OF_MEMORY)
    except ImportError as error:
        if "failed to map segment" not in str(error):  # How a library fails under ulimit -v.
            raise
        _fail(_OUT_OF_MEMORY)
    except SystemExit as stop:
        if stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            again = "the same command" + " without --fresh" * ("--fresh" in sys.argv)
            say(f"Stopped. Finished models are saved: {again} goes on from there.", error=True)
            _flush_or_drop_output()
            os._exit(int(stop.code))  # An ordinary exit would wait for a thread that is compiling.
        raise
    finally:
        _flush_or_drop_output()
