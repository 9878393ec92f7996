"""The arguments, and the one place where a failure becomes a message and an exit code."""

import argparse
import gc
import os
import shutil
import sys
import time
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import frgrun
from frgrun.cli.encoding import spell_out_what_is_missing
from frgrun.cli.help import overview
from frgrun.errors import ConfigError, FrgrunError, suggestion
from frgrun.results.terminal import WIDTH, tell
from frgrun.runs import signals

_COMMANDS = ("evaluate", "report", "repeat", "tune")
_GC_THRESHOLD = 100_000
"""New objects between two runs of Python's garbage collector; far more than its default."""


class _Parser(argparse.ArgumentParser):
    """Raises on bad arguments, where argparse would print and exit."""

    def error(self, message: str) -> NoReturn:
        raise ConfigError(f"{message}. See {self.prog} --help.")


def _parser(command: str) -> _Parser:
    name = "frgrun" if command == "solve" else f"frgrun {command}"
    layout = partial(argparse.HelpFormatter, width=min(WIDTH, shutil.get_terminal_size().columns))
    parser = _Parser(name, formatter_class=layout, add_help=command != "solve", allow_abbrev=False)
    add = parser.add_argument
    if command == "solve":
        add("overrides", nargs="*")
        add("-h", "--help", action="store_true")
        add("--version", action="store_true")
        add("-m", "--multirun", action="store_true")
        add("-cd", "--config-dir", "-cp", "--config-path", action="append", default=[])
        add("-cn", "--config-name", default="config")
        add("-c", "--cfg", choices=["job", "hydra", "all"])
        add("--resolve", action="store_true")
    if command == "evaluate":
        parser.description = (
            "Print a stored run's functional on your fields, or its responses, as CSV."
        )
        add("run", metavar="RUN", help="a run's folder or its run.h5")
        add("fields", metavar="FIELDS", help=".npy or text, one field to a row")
        add("--kappa", type=float, metavar="K", help="the scale (default: the last)")
        add("--gradient", action="store_true", help="add the derivatives by the coordinates")
        add("--respond", action="store_true", help="the rows are sources; print their mean fields")
        add("--errors", action="store_true", help="add a column with the error of each number")
        add("--samples", action="store_true", help="rows are samples at x = 0, 1/n, ..., 1 - 1/n")
        add("--decimal", choices=["point", "comma"], help="the decimal mark, if it is ambiguous")
        add("--header", choices=["yes", "no"], help="whether a first row like 0,1,2 is a header")
        add("--index", choices=["yes", "no"], help="whether the first column only labels the rows")
    if command == "report":
        parser.description = "Rebuild the table and figures of a stored run or sweep."
        add("directory", metavar="DIR")
        add(
            "--paper", action="store_true", help="a Gaussian sweep over sampler.n, beside the paper"
        )
        add("--phase-diagram", action="store_true", help="of a sweep over temperature and mu")
        add("--equation-of-state", action="store_true", help="of a sweep with thermodynamics")
        add("--exponents", action="store_true", help="of fixed points, beside the best known")
        add("--out", metavar="DIR", help="where to write them (default: beside the run)")
    if command == "repeat":
        parser.description = "Solve a stored run's config again."
        add("run", metavar="RUN", help="a run's folder or its run.h5")
        add("overrides", nargs="*", metavar="KEY=VALUE", help="what to change")
        add(
            "--out", type=Path, metavar="DIR", help="the new run's folder (default: under outputs/)"
        )
    if command == "tune":
        parser.description = "Find the values of keys at which a run meets targets, and store it."
        add("overrides", nargs="*", metavar="KEY=VALUE", help="as for a run; a FILE.yaml first")
        add("--vary", action="append", metavar="KEY=LOW:HIGH", help="once for each unknown")
        add(
            "--until",
            action="append",
            metavar="NAME=VALUE",
            help="an observable; or: critical, endpoint",
        )
        add("--config-dir", action="append", default=[], metavar="DIR")
        add("--config-name", default="config", metavar="NAME")
    if command in ("evaluate", "repeat"):
        add("--trust", action="store_true", help="import pieces from outside frgrun that RUN names")
    add("--traceback", action="store_true", help="show where an error arose")
    return parser


def _run(words: list[str], started: float) -> int:
    command = words.pop(0) if words and words[0] in _COMMANDS else "solve"
    arguments = _parser(command).parse_intermixed_args(words)
    arguments.started = started
    if command == "solve":
        if arguments.version:
            print("frgrun", frgrun.__version__)
            return 0
        if arguments.help:
            print(overview(arguments.config_dir))
            return 0
        if arguments.overrides and (word := arguments.overrides[0]).isalpha():
            raise ConfigError(
                f"'{word}' is not key=value or a command. {suggestion(word, _COMMANDS)}"
            )
    if command in ("solve", "repeat", "tune"):
        signals.defer()
    return int(import_module(f"frgrun.cli.{command}").main(arguments))


def program() -> int:
    """The entry point: `main`, with less garbage collection, in a process that is frgrun's own.

    Collecting cycles among the libraries' million objects, as they load and again at the exit,
    would take a tenth of a short run.
    """
    gc.set_threshold(_GC_THRESHOLD)
    spell_out_what_is_missing()
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 0 on success, 1 if a flow failed, 2 for bad input,
    and 128 + the number of a signal."""
    words = list(sys.argv[1:] if argv is None else argv)
    traceback = "--traceback" in words or os.environ.get("HYDRA_FULL_ERROR") == "1"
    try:
        code = _run(words, time.time())
    except KeyboardInterrupt:
        tell("Interrupted.")
        code = 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    except Exception as error:
        if traceback:
            raise
        expected = isinstance(error, FrgrunError | OSError)
        detail = f"{type(error).__name__}: {error} (--traceback shows where)"
        tell(f"error: {error if expected else detail}")
        code = 2
    return 128 + received if (received := signals.received()) else code
