"""`frgrun repeat RUN`: solve again from nothing but the stored file."""

from argparse import Namespace
from pathlib import Path

from frgrun import job
from frgrun.cli.solve import announce
from frgrun.config.compose import Request, compose, hydra_for, make_importable
from frgrun.results import hdf5


def main(arguments: Namespace) -> int:
    record = hdf5.read(arguments.run)
    origin = job.Origin(record.metrics["overrides"], record.metrics["config_dirs"])
    if arguments.trust:
        make_importable(origin.config_dirs)
    with hydra_for(Request()) as hydra:
        folder = Path(arguments.out or compose(hydra, Request()).hydra.run.dir)
    config = record.config | {"overwrite": False}
    metrics = job.execute(
        config, folder, origin, trust=arguments.trust, progress=True, started=arguments.started
    )
    return announce(folder, metrics)
