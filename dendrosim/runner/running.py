"""Running a protocol."""

import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import joblib
import xarray as xr

from dendrosim.models.engine import announce
from dendrosim.protocol.plan import Plan, make_plan
from dendrosim.protocol.simulation import SimulationPlan
from dendrosim.protocol.study import load_study
from dendrosim.runner.assembly import assemble
from dendrosim.runner.backlog import Backlog, sharing_cores
from dendrosim.runner.folder import (
    PROTOCOL_FILE,
    REPORT_FILE,
    Folder,
    claimed,
    require_no_strangers,
)
from dendrosim.runner.pools import Pool, completed, local_pool
from dendrosim.runner.progress import Progress
from dendrosim.runner.simulations import simulate
from dendrosim.storage.netcdf import RESULTS_FILE, load_results, netcdf_bytes
from dendrosim.storage.unfinished import mostly_tied, unfinished
from dendrosim.support import checks, limits
from dendrosim.support.console import say
from dendrosim.support.errors import DendrosimError, counted, warn
from dendrosim.support.files import PathLike


def run(
    protocol: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    engine: str = "auto",
    device: str = "cpu",
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    report: bool = True,
    progress: bool = True,
    fresh: bool = False,
) -> xr.DataTree:
    """Run a protocol, doing only what its folder does not hold yet, and return the results.

    A model that fails or diverges does not end the run. It gets a warning, and its `status` in
    the results says so. A model whose outputs mostly tie gets a warning too: see `tied_share`.

    Parameters
    ----------
    protocol
        A shipped name, a path, or the protocol's keys as a dictionary.
    out
        The run's folder. The default is ``results/NAME``.
    overrides
        Dotted keys and their values, as ``--set`` gives them: ``{"training.patience": 50}``.
    engine, device
        As for `train`.
    workers
        Cores to use on this machine; by default all. Each trains one model at a time. If there
        are fewer models, the spare cores help those that can use them.
    scheduler, client
        The address of a Dask scheduler, or a ``distributed.Client``, to run on instead.
    report
        Whether to draw the figures and report.html.
    progress
        Whether to say what is happening.
    fresh
        Train everything anew. What the folder holds from earlier runs moves to ``earlier/``.
    """
    plan = make_plan(load_study(protocol, overrides), engine, device)
    results, _ = execute(plan, out, workers, scheduler, client, report, progress, fresh)
    if lines := unfinished(results):
        warn("\n  ".join([f"{counted(len(lines), 'model')} gave no result:", *lines[:20]]))
    if ties := mostly_tied(results):
        warn(ties)
    return results


def execute(
    plan: Plan | SimulationPlan,
    out: PathLike | None,
    workers: int | None,
    scheduler: str | None,
    client: Any,
    report: bool,
    progress: bool,
    fresh: bool = False,
) -> tuple[xr.DataTree, Path]:
    default = Path(
        "results", re.sub(r"[^\w.-]+", "_", plan.study.name).strip("._")[:100] or "study"
    )
    path = default if out is None else Path(out).expanduser()
    if isinstance(plan, Plan):
        new_pool = _choose_pool(plan, workers, scheduler, client)
    elif scheduler is not None or client is not None:
        raise DendrosimError("A simulation runs on this machine's cores, and not on a cluster.")
    require_no_strangers(path)
    with claimed(path) as folder:
        if isinstance(plan, Plan):
            results = _train(plan, folder, new_pool, progress, fresh)
        else:
            results = simulate(plan, workers, progress)
        run_id = results.attrs["fingerprint"]
        needs_report = report and not folder.holds(run_id, REPORT_FILE)
        if not folder.holds(run_id, RESULTS_FILE):
            outputs = {
                PROTOCOL_FILE: results.attrs["protocol"].encode(),
                RESULTS_FILE: netcdf_bytes(results),
            }
            folder.publish(run_id, outputs, clear=True)
        if needs_report:
            _publish_report(results, folder)
    return results, path


def _train(
    plan: Plan, folder: Folder, new_pool: AbstractContextManager[Pool], progress: bool, fresh: bool
) -> xr.DataTree:
    backlog, errors = Backlog(plan, folder, fresh), {}
    if progress:
        say(_opening_line(plan, backlog))
    if len(backlog):
        with new_pool as pool:
            if fresh:  # Only now, so that a cluster that does not answer changes nothing.
                folder.set_records_aside()
            errors = _work_off(backlog, folder, pool, progress)
    return assemble(plan, backlog.records, errors)


def _choose_pool(
    plan: Plan, workers: int | None, scheduler: str | None, client: Any
) -> AbstractContextManager[Pool]:
    """Not yet started, since a finished run needs none."""
    engines = {announce(condition.recipe.engine) for condition in plan.conditions}
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise DendrosimError(
            "Give only one of workers, scheduler and client: a cluster has its own workers."
        )
    if scheduler is not None or client is not None:
        from dendrosim.runner.cluster import dask_pool

        return dask_pool(scheduler, client)
    for engine in engines:
        engine.require_device()
    if workers is None:
        workers = joblib.cpu_count() if all(engine.device == "cpu" for engine in engines) else 1
    workers = checks.integer("workers", workers, at_least=1, at_most=1024)
    uses_torch = any(engine.name == "torch" for engine in engines)
    return local_pool(min(workers, _models_that_fit(plan)), workers, uses_torch)


def _models_that_fit(plan: Plan) -> int:
    return max(1, int((limits.usable_memory() - plan.fixed_memory()) / plan.model_memory()))


def _opening_line(plan: Plan, backlog: Backlog) -> str:
    engines = " and ".join(sorted({condition.recipe.engine.name for condition in plan.conditions}))
    line = (
        f"{plan.study.name}: {counted(len(plan.conditions), 'condition')} x "
        f"{counted(len(plan.study.seeds), 'seed')} on the {engines} engine. "
        f"{counted(backlog.n_untrained, 'model')} to train"
    )
    if saved := plan.n_models - backlog.n_untrained:
        line += f", {saved:,} already saved"
    if other := len(backlog) - backlog.n_untrained:
        line += f", {other:,} to measure or to fit as baselines"
    return f"{line}."


def _work_off(backlog: Backlog, folder: Folder, pool: Pool, shown: bool) -> dict[str, str]:
    """Do the missing work, saving each piece as it ends. Returns the errors by key."""
    n_workers = max(1, pool.n_workers())
    errors: dict[str, str] = {}
    works = backlog.works(n_workers, max(1, _models_that_fit(backlog.plan) // n_workers))
    works = sharing_cores(works, pool.n_cores(), n_workers)
    with Progress(len(backlog), shown) as progress:
        for work, outcome in completed(pool, works, lambda: progress.update(0, pool.under_way())):
            # Measures first: a model file then never stands beside the measures of an earlier one.
            for key, record in reversed(outcome.records.items()):
                folder.save(key, record)
            backlog.records |= outcome.records
            errors |= outcome.errors
            progress.update(len(work.keys), pool.under_way())
    return errors


def _publish_report(results: xr.DataTree, folder: Folder) -> None:
    from dendrosim.report.page import render

    folder.publish(results.attrs["fingerprint"], render(results, REPORT_FILE), clear=False)


def redraw(path: PathLike) -> Path:
    """Draw the report and the figures again, from a run's saved results."""
    path = Path(path).expanduser()
    results = load_results(path)
    if "condition" not in results.dims:
        raise DendrosimError(f"{path} holds one saved network, and a report needs a run's results.")
    with claimed(path if path.is_dir() else path.parent) as folder:
        _publish_report(results, folder)
    return folder.path / REPORT_FILE
