"""One call from Python through the steps of a run, with no file written."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from frgrun.config.call import Call
from frgrun.errors import FlowError
from frgrun.results.record import Record
from frgrun.runs import users_errors
from frgrun.runs.origin import Origin
from frgrun.runs.run import FROM_OBJECTS, Run
from frgrun.runs.stages import is_unforeseen
from frgrun.runs.steps import Steps


class Solved(NamedTuple):
    """The run, which may have failed; and the exception that ended it, if one did."""

    run: Run
    cause: BaseException | None


def solved(
    call: Call,
    progress: bool,
    remarks: Callable[[Record], dict[str, Any]] | None = None,
    keeps_problem: bool = True,
) -> Solved:
    """A bad config raises, and so does Ctrl-C. `remarks` gives further entries of the metrics.

    A run that `keeps_problem` is quicker to evaluate at first, and takes more memory.
    """
    folders = list(call.file.config_dirs)
    with explaining_set_up():
        steps = Steps(call.config(), Origin(call.overrides, folders), progress=progress)
    record = steps.run()
    if isinstance(steps.cause, KeyboardInterrupt):
        raise steps.cause
    record.metrics |= {FROM_OBJECTS: list(call.targets)} if call.targets else {}
    record.metrics |= remarks(record) if remarks else {}
    run = Run._in_memory(record, steps.config, folders)
    if keeps_problem:
        run._problem = steps.problem
    return Solved(run, steps.cause)


@contextmanager
def explaining_set_up() -> Iterator[None]:
    """Setting a problem up tries out a user's formulas. If one raises, the run has failed."""
    try:
        yield
    except Exception as error:
        if not is_unforeseen(error):
            raise
        raise FlowError(f"Setting up the run raised {users_errors.explained(error)}") from error
