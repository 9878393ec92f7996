"""`frgrun OVERRIDES`: one run, or a sweep."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from frgrun.cli.sweep import sweep
from frgrun.config.compose import Request, asks_for_sweep, hydra_for
from frgrun.results.tables import summary


def main(arguments: Namespace) -> int:
    config_dirs = [str(Path(name).expanduser().resolve()) for name in arguments.config_dir]
    request = Request(arguments.overrides, config_dirs, arguments.config_name)
    if arguments.cfg:
        with hydra_for(request) as hydra:
            name, overrides = request.config_name, request.hydra_overrides
            hydra.show_cfg(name, overrides, arguments.cfg, None, arguments.resolve)
        return 0
    if arguments.multirun or asks_for_sweep(request):
        return sweep(request)
    from frgrun.launch import launch  # A sweep's own process solves nothing, and is spared this.

    return announce(*launch(request, started=arguments.started))


def announce(folder: Path, metrics: dict[str, Any]) -> int:
    """Print how a run went and where its files are, and return its exit code."""
    if metrics["status"] == "ok":
        print(summary(metrics))
    files = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    print(f"Files in {folder}: {', '.join(files)}", flush=True)
    for warning in metrics["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if metrics["status"] != "ok":
        print(f"error: {metrics['message']}", file=sys.stderr)
    return int(metrics["status"] != "ok")
