"""`frgrun repeat RUN [OVERRIDES]`: solve again from nothing but the stored file."""

from argparse import Namespace

from frgrun.cli.solve import announce
from frgrun.config.amend import amended
from frgrun.config.compose import make_importable
from frgrun.results import hdf5
from frgrun.runs import job
from frgrun.runs.origin import Origin


def main(arguments: Namespace) -> int:
    record = hdf5.read(arguments.run)
    before, config_dirs = record.metrics["overrides"], record.metrics["config_dirs"]
    if arguments.trust:
        make_importable(config_dirs)
    stored = record.config | {"overwrite": False}
    config, folder = amended(stored, before, arguments.overrides, config_dirs * arguments.trust)
    folder, origin = arguments.out or folder, Origin([*before, *arguments.overrides], config_dirs)
    options = {"trust": arguments.trust, "progress": True, "started": arguments.started}
    return announce(folder, job.execute(config, folder, origin, **options))
