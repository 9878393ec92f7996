"""Jobs on this machine, in worker processes that share nothing.

In a pool, such as joblib's, one dead worker takes the others with it. Here it is replaced. A worker
serves job after job, so imports and compiled programs are reused.
"""

import os
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from frgrun.errors import ConfigError
from frgrun.numerics.machine import usable_cores
from frgrun.runs import signals
from frgrun.runs.sweeps.task import Metrics, Task

if TYPE_CHECKING:
    from frgrun.runs.sweeps.callbacks import JobCallbacks


class Job(Protocol):
    """It is pickled and called in a worker. Each method gives its outcome, which is pickled too."""

    def __call__(self, progress: bool) -> Any: ...

    def lost(self, since: float, message: str) -> Any:
        """If the process, which got it at the time `since`, has ended without an answer."""

    def not_started(self) -> Any: ...


J = TypeVar("J", bound=Job)


def count(n_jobs: Any, key: str) -> int:
    """How many workers `n_jobs` asks for, as joblib reads it: -1 is every core, -2 all but one."""
    if type(n_jobs) is not int:
        raise ConfigError(f"{key} must be a whole number, not {n_jobs!r}.")
    if n_jobs == 0:
        raise ConfigError(f"{key} must not be 0. Use -1 for every core.")
    return n_jobs if n_jobs > 0 else max(1, usable_cores() + 1 + n_jobs)


def run(
    tasks: Sequence[Task], n_workers: int, callbacks: Mapping[Path, "JobCallbacks"]
) -> Iterator[tuple[Task, Metrics]]:
    """The `outcomes` of the command line's tasks, with Hydra's `callbacks` by folder."""

    def on_start(task: Task) -> None:
        if task.directory in callbacks:
            callbacks[task.directory].start(task)

    def on_end(task: Task, metrics: Metrics) -> None:
        if task.directory in callbacks:
            callbacks[task.directory].end(task.directory, metrics)

    return outcomes(tasks, n_workers, on_start, on_end)


def outcomes(
    jobs: Sequence[J],
    n_workers: int,
    on_start: Callable[[J], None] = lambda job: None,
    on_end: Callable[[J, Any], None] = lambda job, outcome: None,
    write_files: bool = True,
) -> Generator[tuple[J, Any], None, None]:
    """Each job with its outcome, as it ends. After a signal no further one starts.

    `on_start` and `on_end` are called in this process. So they can gather results across jobs, and
    they hear of a job that was killed. If this process gives up, as at an exception, it waits for
    the running jobs only if they `write_files`.
    """
    waiting, n_workers = deque(jobs), min(n_workers, len(jobs))
    started, busy = list[_Worker](), dict[Connection, tuple[_Worker, J]]()
    idle: list[_Worker] = []
    try:
        while busy or (waiting and not signals.received()):
            while waiting and len(busy) < n_workers and not signals.received():
                if not idle:
                    started.append(_Worker(n_workers))
                worker = idle.pop() if idle else started[-1]
                on_start(job := waiting.popleft())
                worker.give(job)
                busy[worker.connection] = worker, job
            for connection in wait(list(busy), timeout=0.5):
                worker, job = busy.pop(connection)  # type: ignore[call-overload]
                on_end(job, outcome := worker.answer(job))
                yield job, outcome
                if not worker.connection.closed:
                    idle.append(worker)
            if signals.received():  # A worker may have started just as the signal came.
                for worker, _ in busy.values():
                    worker.process.terminate()
        for job in waiting:
            yield job, job.not_started()
    finally:
        for worker in () if write_files else (each for each in started if each not in idle):
            worker.process.kill()
        for worker in started:
            worker.close()


class _Worker:
    """A child process that runs one job at a time, on its share of the cores."""

    def __init__(self, n_workers: int) -> None:
        self._alone = n_workers == 1
        self.connection, theirs = Pipe()
        cores = str(max(1, usable_cores() // n_workers))
        shares = {"OMP_NUM_THREADS": cores, "PJRT_NPROC": cores}  # The second is XLA's.
        environment = shares | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs, signals.held_for_children():
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                env=environment,
                pass_fds=[theirs.fileno()],
            )

    def give(self, job: Job) -> None:
        self._since = time.time()
        with suppress(OSError):  # If it is dead, `answer` says so.
            self.connection.send((job, self._alone))

    def answer(self, job: Job) -> Any:
        try:
            outcome, signalled = self.connection.recv()
        except (EOFError, OSError):
            self.close()
            return job.lost(self._since, _cause_of_exit(self.process.returncode))
        if signalled:
            self.close()
        return outcome

    def close(self) -> None:
        self.connection.close()
        self.process.wait()


def _cause_of_exit(code: int) -> str:
    if code == -signal.SIGKILL:
        return (
            "Its process was killed by SIGKILL, as when memory runs out. Run it again with more "
            "memory, a smaller size, or fewer jobs at a time."
        )
    how = f"by the signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"with code {code}"
    return f"Its process ended {how}. If a piece is your own, check it; else run it again."


def _serve(connection: Connection) -> None:
    """A worker's loop. Each answer says whether the worker has had a signal: it would then start no
    further job, and must be replaced."""
    signals.defer()
    with suppress(EOFError, OSError):
        while True:
            job, progress = connection.recv()
            connection.send((job(progress), bool(signals.received())))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
