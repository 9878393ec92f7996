"""`frgrun -m`: Hydra's launchers run the jobs, and no job's failure stops another."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from frgrun import job, signals
from frgrun.config.compose import Request, compose, hydra_for, make_importable, resolved
from frgrun.errors import FileError, FrgrunError
from frgrun.results import folder, hdf5, report


@dataclass(frozen=True)
class _Task:
    """One job, in whichever process the launcher puts it. It returns its folder and metrics."""

    config_dirs: list[str]

    def __call__(self, config: DictConfig) -> tuple[Path, dict[str, Any]]:
        signals.defer()
        make_importable(self.config_dirs)
        if threads := os.environ.get("OMP_NUM_THREADS"):  # joblib sets each worker's share.
            os.environ.setdefault("PJRT_NPROC", threads)  # XLA sizes its thread pool by this.
        hydra = HydraConfig.get()
        directory = Path(hydra.runtime.output_dir)
        origin = job.Origin(list(hydra.overrides.task), self.config_dirs)
        try:
            if received := signals.received():
                raise FrgrunError(f"Not started: the sweep was interrupted by {received.name}.")
            metrics = job.execute(resolved(config), directory, origin, progress=sys.stderr.isatty())
        except (Exception, SystemExit) as error:
            message = str(error) if isinstance(error, FrgrunError) else repr(error)
            with suppress(FileError):
                folder.Folder(directory).write_failure(message, origin.overrides)
            metrics = {"status": "failed", "message": message, "overrides": origin.overrides}
        print(f"job {hydra.job.num}: {metrics['status']}", flush=True)
        return directory, metrics


def sweep(request: Request) -> int:
    with hydra_for(request) as hydra:
        config = compose(hydra, request, RunMode.MULTIRUN)
        directory = Path(str(config.hydra.sweep.dir))
        if not config.overwrite and any(directory.glob(f"*/{hdf5.FILE_NAME}")):
            raise folder.refuse_to_overwrite(directory)
        # The default folder's name is drawn anew at each composition, so it is fixed here.
        fixed = [*request.hydra_overrides, f"hydra.sweep.dir={_quoted(directory)}"]
        task = _Task(list(request.config_dirs))
        # Jobs in a queue go on without us, so there is nothing to wait for after a signal.
        queued = "submitit" in config.hydra.launcher._target_
        with signals.interruptible() if queued else signals.held_for_children():
            batches = hydra.multirun(request.config_name, task, fixed)
    jobs = dict(result.return_value for batch in batches for result in batch)

    print(report.write_sweep(jobs, directory, plots=bool(config.plots)))
    print(f"Files in {directory}", flush=True)
    for path, metrics in jobs.items():
        for warning in metrics.get("warnings", []):
            print(f"warning: job {path.name}: {warning}", file=sys.stderr)
    failed = {path: metrics for path, metrics in jobs.items() if metrics["status"] != "ok"}
    if failed:
        print(f"error: {len(failed)} of {len(jobs)} jobs failed:", file=sys.stderr)
    for path, metrics in failed.items():
        print(f"  {path} ({' '.join(metrics['overrides'])}): {metrics['message']}", file=sys.stderr)
    return int(bool(failed))


def _quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "\\'") + "'"
