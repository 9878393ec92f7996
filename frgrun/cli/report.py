"""`frgrun report DIR`."""

from argparse import Namespace
from pathlib import Path

from frgrun.results import report


def main(arguments: Namespace) -> int:
    print(report.rebuild(Path(arguments.directory), Path(arguments.out) if arguments.out else None))
    return 0
