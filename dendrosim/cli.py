"""The command line. Commands import what they need, so that --help answers at once."""

import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from dendrosim.support.errors import DendrosimError, DendrosimWarning, counted
from dendrosim.support.files import write_atomically
from dendrosim.support.shipped import Kind, description, locate, shipped
from dendrosim.support.version import __version__

MODELS_UNFINISHED, USER_ERROR = 1, 2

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
        int | None, typer.Option(metavar="N", help="Models at a time. [default: one per core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
) -> None:
    """Run a protocol, or go on with one that was stopped."""
    plan = _plan(protocol, overrides, engine, device)

    from dendrosim.runner.folder import REPORT_FILE
    from dendrosim.runner.running import execute
    from dendrosim.storage.netcdf import RESULTS_FILE
    from dendrosim.storage.unfinished import unfinished

    results, folder = execute(plan, out, workers, scheduler, None, report=True, progress=True)

    from dendrosim.report.terminal import summary

    print(summary(results))
    print(f"\nResults: {folder / RESULTS_FILE}\nReport:  {folder / REPORT_FILE}")
    if lines := unfinished(results):
        print(
            f"\n{counted(len(lines), 'model')} gave no result:", *lines, sep="\n  ", file=sys.stderr
        )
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

    print(f"Report: {redraw(folder)}")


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
    print(f"Wrote {target}. Edit it, then: dendrosim run {target}")


@app.command()
def show(
    morphology: Annotated[
        str, typer.Argument(help="A .swc, .asc or .yaml file, or a shipped name.")
    ],
    scale: Annotated[float | None, typer.Option(help="Micrometres per unit of the file.")] = None,
    axon: Annotated[bool, typer.Option("--axon", help="Keep the axon.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture. [default: NAME.png]")
    ] = None,
) -> None:
    """Summarize a morphology, print its tree and draw it."""
    from dendrosim.report.morphology import show_morphology

    show_morphology(morphology, scale, axon, out)


def _show_warning(message: Warning | str, category: type[Warning], *where: Any, **_: Any) -> None:
    prefix = "Warning" if issubclass(category, DendrosimWarning) else category.__name__
    print(f"{prefix}: {message}", file=sys.stderr)


def _stop(number: int, frame: object) -> None:
    """Unwind as for an error, so that the workers stop and the folder is released."""
    signal.signal(number, signal.SIG_DFL)
    raise SystemExit(128 + number)


def main() -> None:
    warnings.showwarning = _show_warning
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="dendrosim")
    except DendrosimError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(USER_ERROR)
    except SystemExit as stop:
        if stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            print(
                "Stopped. Finished models are saved: the same command goes on from there.",
                file=sys.stderr,
            )
        raise
