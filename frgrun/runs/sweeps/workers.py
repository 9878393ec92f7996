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
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import TYPE_CHECKING

from frgrun.runs import signals
from frgrun.runs.sweeps.task import Metrics, Task

if TYPE_CHECKING:
    from frgrun.runs.sweeps.callbacks import JobCallbacks


def run(
    tasks: Sequence[Task], n_workers: int, callbacks: Mapping[Path, "JobCallbacks"]
) -> Iterator[tuple[Task, Metrics]]:
    """Each task with its metrics, as it ends. After a signal no further one starts.

    The `callbacks`, by folder, are called in this process. So they can gather results across jobs,
    and they hear of a job that was killed.
    """
    waiting, busy = deque(tasks), dict[Connection, _Worker]()
    idle: list[_Worker] = []
    n_workers = min(n_workers, len(tasks))
    try:
        while busy or (waiting and not signals.received()):
            while waiting and len(busy) < n_workers and not signals.received():
                worker = idle.pop() if idle else _Worker(n_workers)
                task = waiting.popleft()
                if task.directory in callbacks:
                    callbacks[task.directory].start(task)
                worker.give(task)
                busy[worker.connection] = worker
            for connection in wait(list(busy), timeout=0.5):
                worker = busy.pop(connection)  # type: ignore[call-overload]
                task, metrics = worker.task, worker.answer()
                if task.directory in callbacks:
                    callbacks[task.directory].end(task.directory, metrics)
                yield task, metrics
                if not worker.connection.closed:
                    idle.append(worker)
            if signals.received():  # A worker may have started just as the signal came.
                for worker in busy.values():
                    worker.process.terminate()
        for task in waiting:
            yield task, task.not_started()
    finally:
        for worker in (*idle, *busy.values()):
            worker.close()


class _Worker:
    """A child process that runs one task at a time, on its share of the cores."""

    task: Task

    def __init__(self, n_workers: int) -> None:
        self._alone = n_workers == 1
        self.connection, theirs = Pipe()
        cores = str(max(1, len(os.sched_getaffinity(0)) // n_workers))
        shares = {"OMP_NUM_THREADS": cores, "PJRT_NPROC": cores}  # The second is XLA's.
        environment = shares | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs, signals.held_for_children():
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                env=environment,
                pass_fds=[theirs.fileno()],
            )

    def give(self, task: Task) -> None:
        self.task, self._since = task, time.time()
        with suppress(OSError):  # If it is dead, `answer` says so.
            self.connection.send((task, self._alone))

    def answer(self) -> Metrics:
        try:
            metrics, signalled = self.connection.recv()
        except (EOFError, OSError):
            self.close()
            return self.task.lost(self._since, _cause_of_exit(self.process.returncode))
        if signalled:
            self.close()
        return dict(metrics)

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
            task, progress = connection.recv()
            connection.send((task(progress), bool(signals.received())))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
