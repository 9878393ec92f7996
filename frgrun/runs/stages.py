"""Timing a run's stages, and turning whatever ends one early into the run's failure."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from frgrun.errors import FrgrunError


class Stages:
    """`with stages(name):` times a block into `seconds[name]`.

    An exception in the block is not raised further. It becomes the message `failure`, so that the
    run can still store what it has.
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.failure: str | None = None

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        except KeyboardInterrupt as interrupt:
            self.failure = (
                f"Interrupted by {str(interrupt) or 'SIGINT'} during the stage '{name}'. "
                "To finish, run it again, with more time."
            )
        except FrgrunError as error:
            self.failure = str(error)
        except MemoryError:
            self.failure = "Out of memory. Lower sampler.n, flow.n_scales or the lattice's size."
        except Exception as error:
            logging.getLogger("frgrun").exception("The stage '%s' raised", name)
            cause = str(error).partition("\n")[0]
            self.failure = (
                f"The stage '{name}' raised {type(error).__name__}: {cause} "
                "(traceback in frgrun.log). If a piece is your own, check its formula."
            )
        self.seconds[name] = time.perf_counter() - start
