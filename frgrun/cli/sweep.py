"""`frgrun -m`: every job runs, whatever becomes of the others, and each gets a row in the table."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from frgrun.config.compose import compose, hydra_for
from frgrun.config.request import Request
from frgrun.results import folder, hdf5, report
from frgrun.results.terminal import tell
from frgrun.runs import signals
from frgrun.runs.sweeps import plan, queue, workers
from frgrun.runs.sweeps.callbacks import JobCallbacks, Postponed
from frgrun.runs.sweeps.task import Metrics, Task


def sweep(request: Request) -> int:
    """Run every job, write and print the sweep's table, and return the exit code."""
    with hydra_for(request) as hydra:
        directory = Path(str(compose(hydra, request, RunMode.MULTIRUN).hydra.sweep.dir))
        # The default folder's name is drawn anew at each composition, so it is fixed here.
        quoted = QuotedString(str(directory), Quote.single).with_quotes()
        fixed = replace(request, overrides=[*request.overrides, f"hydra.sweep.dir={quoted}"])
        config = compose(hydra, fixed, RunMode.MULTIRUN)
        launcher: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
        keeps_results = not (config.overwrite or folder.requeued())
        if keeps_results and any(directory.glob(f"*/{hdf5.FILE_NAME}")):
            raise folder.refuse_to_overwrite(directory)
        callbacks = Callbacks(config)
        callbacks.on_multirun_start(config=config, config_name=request.config_name)
        if any(name in launcher["_target_"] for name in (plan.BASIC, "joblib", "submitit")):
            postponed = Postponed(callbacks)
            with signals.interruptible():
                tasks = plan.list_tasks(hydra, config, postponed, request.config_dirs)
            if keeps_results and any(hdf5.locate(task.directory).exists() for task in tasks):
                raise folder.refuse_to_overwrite(directory)
            report.write_jobs({task.directory: task.overrides for task in tasks}, directory)
            jobs = _run(tasks, launcher, directory, postponed.by_folder)
        else:
            run_here = partial(_run_here, request.config_dirs)
            jobs = dict(plan.launch(hydra, config, callbacks, run_here))
        callbacks.on_multirun_end(config=config, config_name=request.config_name)

    print(report.write_sweep(jobs, directory, directory, plots=bool(config.plots)))
    tell(f"Files in {directory}", sys.stdout)
    for path, metrics in jobs.items():
        for warning in metrics.get("warnings", []):
            tell(f"warning: job {report.job_name(path, directory)}: {warning}")
    failed = {path: metrics for path, metrics in jobs.items() if metrics["status"] != "ok"}
    if failed:
        tell(f"error: {len(failed)} of {len(jobs)} jobs failed:")
    for path, metrics in failed.items():
        tell(f"  {path} ({' '.join(metrics['overrides'])}): {metrics['message']}")
    return int(bool(failed))


def _run(
    tasks: list[Task],
    launcher: dict[str, Any],
    directory: Path,
    callbacks: dict[Path, JobCallbacks],
) -> dict[Path, Metrics]:
    """Run the tasks in local workers or in a queue, and return each one's metrics by folder."""

    def gather(results: Iterable[tuple[Task, Metrics]]) -> dict[Path, Metrics]:
        ended = {}
        for task, metrics in results:
            ended[task.directory] = metrics
            name = report.job_name(task.directory, directory)
            print(f"job {name}: {metrics['status']}", flush=True)
        return {task.directory: ended[task.directory] for task in tasks}

    if "submitit" not in launcher["_target_"]:
        count = workers.count(launcher.get("n_jobs", 1), "hydra.launcher.n_jobs")
        return gather(workers.run(tasks, count, callbacks))
    if callbacks:  # A job in a queue calls them itself, since nobody here sees it start.
        import cloudpickle  # It comes with submitit.

        tasks = [replace(t, callbacks=cloudpickle.dumps(callbacks[t.directory])) for t in tasks]
    try:
        with signals.interruptible():
            return gather(queue.run(tasks, launcher))
    except KeyboardInterrupt:
        tell(f"Queued jobs go on. Collect them with: frgrun report {directory}")
        raise


def _run_here(config_dirs: Sequence[str], job: DictConfig) -> tuple[Path, Metrics]:
    """Run one job in this process. For launchers that bring their own processes."""
    task = plan.as_task(job, config_dirs)
    return task.directory, task()
