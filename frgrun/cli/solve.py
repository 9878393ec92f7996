"""`frgrun [FILE] OVERRIDES`: one run, or a sweep. Each loads only what it needs."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from frgrun.config.request import Request, refuse_unknown_choices
from frgrun.results.terminal import tell

if TYPE_CHECKING:
    from frgrun.results.record import Record


def requested(arguments: Namespace) -> Request:
    """What the command line asks for, with a YAML file among its words turned into overrides."""
    config_dirs = [str(Path(name).expanduser().resolve()) for name in arguments.config_dir]
    request = Request(arguments.overrides, config_dirs, arguments.config_name)
    refuse_unknown_choices(request)
    from frgrun.config import run_file

    return run_file.unfolded(request)


def main(arguments: Namespace) -> int:
    request = requested(arguments)
    from frgrun.config import compose

    if arguments.cfg:
        with compose.hydra_for(request) as hydra:
            name, overrides = request.config_name, request.hydra_overrides
            hydra.show_cfg(name, overrides, arguments.cfg, None, arguments.resolve)
        return 0
    if arguments.multirun or compose.asks_for_sweep(request):
        from frgrun.cli.sweep import sweep

        return sweep(request)
    from frgrun.runs.launch import launch

    return announce(*launch(request, started=arguments.started))


def announce(folder: Path, record: "Record") -> int:
    """Print how a run went and where its files are, and return its exit code."""
    from frgrun.results.summary import summary

    if record.has_results:
        print(summary(record))
    files = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    tell(f"Files in {folder}: {', '.join(files)}", sys.stdout)
    for warning in record.metrics["warnings"]:
        tell(f"warning: {warning}")
    if not record.ok:
        tell(f"error: {record.metrics['message']}")
    return int(not record.ok)
