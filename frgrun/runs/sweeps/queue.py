"""Jobs in Slurm's queue, or in submitit's local stand-in for it, with `hydra.launcher`'s keys.

Hydra's own launcher raises at the first job without a result, and takes a requeued job's first
result for its last. So the jobs are submitted here, and followed until they have left the queue.
"""

import os
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

from frgrun.errors import FrgrunError
from frgrun.runs.sweeps.task import Metrics, Task

_LONGEST_PAUSE = 30.0
"""The most seconds between two looks at the queue. The pause grows to this with the sweep's age."""


def run(tasks: Sequence[Task], launcher: dict[str, Any]) -> Iterator[tuple[Task, Metrics]]:
    """Each task with its metrics, as it ends."""
    cluster, start = "slurm" if "Slurm" in launcher["_target_"] else "local", time.time()
    pending = dict(enumerate(_submit(tasks, launcher, cluster)))
    print(f"Submitted {len(tasks)} jobs, the first as {pending[0].job_id}.", flush=True)
    while pending:
        time.sleep(min(0.5 + (time.time() - start) / 10, _LONGEST_PAUSE))
        queued = _queued([job.job_id for job in pending.values()]) if cluster == "slurm" else None
        for number, job in list(pending.items()):
            if job.done() if queued is None else job.job_id not in queued:
                yield tasks[number], _outcome(tasks[number], pending.pop(number), start)


def _submit(tasks: Sequence[Task], launcher: dict[str, Any], cluster: str) -> list[Any]:
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    general = {field.name for field in fields(BaseQueueConf)}
    # A job ends itself at its time limit, so submitit has no timeouts to count.
    ignored = ("_target_", "submitit_folder", "max_num_timeout")
    options = {
        key if key in general else f"{cluster}_{key}": value
        for key, value in launcher.items()
        if key not in ignored
    }
    try:
        executor = submitit.AutoExecutor(launcher["submitit_folder"], cluster)
        executor.update_parameters(**options)
        return executor.submit_array(tasks)
    except RuntimeError as error:
        cause = " ".join(str(error).split()).rstrip(".") + "."
        raise FrgrunError(
            f"The jobs could not be submitted: {cause} Check that sbatch works here, "
            "and hydra.launcher.partition, account and the resources."
        ) from None


def _queued(identifiers: list[str]) -> set[str] | None:
    """The ids of the jobs that wait, run or are being requeued; None if Slurm gives no answer."""
    arrays = ",".join({identifier.partition("_")[0] for identifier in identifiers})
    command = ["squeue", "--noheader", "--array", "--all", "--format=%i", f"--jobs={arrays}"]
    # squeue takes filters from these variables, and a job that they hide would count as lost.
    unfiltered = {name: text for name, text in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, timeout=120, env=unfiltered
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    forgotten = "Invalid job id" in answer.stderr
    return set(answer.stdout.split()) if answer.returncode == 0 or forgotten else None


def _outcome(task: Task, job: Any, start: float) -> Metrics:
    """The metrics of a job that has left the queue, or the reason why it has none."""
    from submitit.core.utils import FailedJobError, UncompletedJobError

    # A shared file system can be slow to show the result of a job that has run.
    for _ in range(10 * job.paths.stdout.exists()):
        if job.paths.result_pickle.exists():
            break
        time.sleep(0.5)
    if job.paths.result_pickle.exists():
        with suppress(FailedJobError, UncompletedJobError):
            return dict(job.result())
    if not job.paths.stdout.exists():
        return task.lost(start, f"Job {job.job_id} left the queue without starting. Run it again.")
    return task.lost(
        start,
        f"Job {job.job_id} ended without a result: it was killed, as when memory runs out, or its "
        f"node failed. See {job.paths.stderr}, and raise hydra.launcher.mem_gb if need be.",
    )
