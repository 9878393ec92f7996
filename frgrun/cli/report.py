"""`frgrun report DIR`: tables and figures from a stored run or sweep, without solving again."""

from argparse import Namespace
from pathlib import Path

from frgrun.results import exponents, paper, report
from frgrun.runs.stored import described


def main(arguments: Namespace) -> int:
    directory, out = Path(arguments.directory), Path(arguments.out) if arguments.out else None
    if arguments.paper:
        print(paper.write(directory, out))
    elif arguments.exponents:
        from frgrun.results.figures import exponents as figure

        print(exponents.write(cells := exponents.read(directory), out or directory))
        print(figure.write(cells, out or directory))
    elif arguments.phase_diagram:
        from frgrun.results.figures import phase_diagram  # Matplotlib is slow to import.

        print(phase_diagram.write(directory, out or directory))
    elif arguments.equation_of_state:
        from frgrun.results.figures import equation_of_state

        print(equation_of_state.write(directory, out or directory))
    else:
        print(report.rebuild(directory, out, described))
    return 0
