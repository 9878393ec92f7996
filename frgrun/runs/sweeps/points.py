"""The jobs of a sweep from Python: one for each point of its grid, solved here or in workers."""

import pickle
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

from frgrun.config.call import Call
from frgrun.config.compose import importable
from frgrun.errors import ConfigError, FrgrunError
from frgrun.runs import pickled
from frgrun.runs.in_memory import solved
from frgrun.runs.run import Run
from frgrun.runs.sweeps import workers


@dataclass(frozen=True)
class Outcome:
    """How a job ended. One that was refused, or whose process died, has no run."""

    run: Run | None
    failure: str = ""
    is_refused: bool = False


def outcomes(calls: Sequence[Call], n_workers: int) -> Generator[tuple[int, Outcome], None, None]:
    """The number of each call with its outcome, as it ends."""
    if n_workers == 1:
        yield from ((number, _outcome(call)) for number, call in enumerate(calls))
        return
    points = [_Point(number, call) for number, call in enumerate(calls)]
    points[0].content()  # What cannot be sent is refused before any process starts.
    ended = workers.outcomes(points, n_workers, write_files=False)
    try:
        yield from ((point.number, outcome) for point, outcome in ended)
    finally:
        ended.close()


def _outcome(call: Call) -> Outcome:
    try:
        run = solved(call, progress=False, keeps_problem=False).run
    except FrgrunError as error:
        return Outcome(None, str(error), is_refused=isinstance(error, ConfigError))
    return Outcome(run, run.metrics.get("message", ""))


@dataclass(frozen=True)
class _Point:
    """One job, for a worker. Its `call` travels as bytes, so that a model which cannot be unpickled
    there is a failure with a message."""

    number: int
    call: Call | bytes
    import_from: Sequence[str] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        folders = self.call.file.config_dirs if isinstance(self.call, Call) else self.import_from
        return _Point, (self.number, self.content(), folders)

    def content(self) -> bytes:
        try:
            return pickled.dumps(self.call) if isinstance(self.call, Call) else self.call
        except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
            raise ConfigError(
                f"The model cannot be sent to other processes: {error}. Take that out of its "
                "fields and of the variables that its methods use, or sweep with n_jobs=1."
            ) from error

    def __call__(self, progress: bool) -> Outcome:
        with importable(self.import_from):
            try:
                return _outcome(pickled.loads(self.content()))
            except (Exception, SystemExit) as error:
                return Outcome(None, f"Its process could not run the model: {error!r}.")
            except KeyboardInterrupt:
                return Outcome(None, "Its process was interrupted by a signal. Run it again.")

    def lost(self, since: float, message: str) -> Outcome:
        return Outcome(None, message)

    def not_started(self) -> Outcome:
        return NOT_STARTED


NOT_STARTED = Outcome(None, "Not finished: the sweep was interrupted. Run it again.")
