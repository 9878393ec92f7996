"""Timing a run's stages, showing their progress, and turning whatever ends one early into the run's
failure."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from frgrun.errors import FrgrunError
from frgrun.runs import progress, users_errors

_ACTIVITIES = {
    "solve": "Solving",
    "evaluate": "Evaluating",
    "checks": "Estimating errors",
    "derivatives": "Taking derivatives",
    "references": "Computing references",
    "truncation": "Judging the truncation",
}
"""What the progress calls each stage."""


class Stages:
    """`with stages(name):` times a block into `seconds[name]`.

    An exception in the block is not raised further. It becomes the message `failure`, so that the
    run can still store what it has. The exception is kept as the `cause`, and the stage's name as
    `stopped_in`.
    """

    def __init__(self, shows_progress: bool = False) -> None:
        self._shows_progress, self._pause = shows_progress, progress.first_pause()
        self.seconds: dict[str, float] = {}
        self.failure: str | None = None
        self.cause: BaseException | None = None
        self.stopped_in: str | None = None

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        start, activity = time.perf_counter(), _ACTIVITIES.get(name, name)
        try:
            with progress.shown(lambda: activity, self._shows_progress, self._pause):
                yield
        except (Exception, KeyboardInterrupt) as error:
            self.failure, self.cause = _explained(error, name), error
        if self.failure and not self.stopped_in:
            self.stopped_in = name
        self.seconds[name] = time.perf_counter() - start


def is_unforeseen(error: BaseException | None) -> bool:
    """Whether it comes from a user's code or a bug, so that its traceback is of use."""
    return isinstance(error, Exception) and not isinstance(error, FrgrunError | MemoryError)


def _explained(error: BaseException, stage: str) -> str:
    if isinstance(error, KeyboardInterrupt):
        return (
            f"Interrupted by {str(error) or 'SIGINT'} during the stage '{stage}'. "
            "To finish, run it again, with more time."
        )
    if isinstance(error, MemoryError):
        return "Out of memory. Lower sampler.n, flow.n_scales or the lattice's size."
    if not is_unforeseen(error):
        return str(error)
    return f"The stage '{stage}' raised {users_errors.explained(error)}"
