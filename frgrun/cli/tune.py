"""`frgrun tune --vary KEY=LOW:HIGH --until NAME=VALUE`: find the run that meets a target."""

from argparse import Namespace

from frgrun.cli.solve import announce, requested
from frgrun.errors import FlowError
from frgrun.results.terminal import tell
from frgrun.runs.tuning.goal import parse


def main(arguments: Namespace) -> int:
    goal, request = parse(arguments.vary, arguments.until), requested(arguments)
    from frgrun.runs.tuning.job import tune  # A bad request is refused before this loads.

    try:
        return announce(*tune(request, goal, arguments.started))
    except FlowError as error:
        tell(f"error: {error}")
        return 1
