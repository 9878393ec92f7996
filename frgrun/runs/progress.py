"""The progress of a run's stage: a bar on a terminal, and elsewhere a line now and then.

A thread shows it, so a stage that solves no flow, such as Monte Carlo, is seen to be alive.
"""

import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from frgrun.errors import ConfigError
from frgrun.numerics.position import Position, watched

_VARIABLE, _FIRST_LINE = "FRGRUN_PROGRESS", 10.0
"""The seconds before a stage's first line in a log. The environment variable overrides them, and
0 there turns all progress off."""
_SLOWER, _SLOWEST = 1.5, 30.0
"""Each pause between two lines is longer by the first factor, up to the second multiple of the
first pause."""
_REDRAWN = 0.1
"""The seconds between two drawings on a terminal."""
_WITH_BAR, _WITHOUT_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}", "{desc} {elapsed}"


def first_pause() -> float:
    text = os.environ.get(_VARIABLE, "").strip() or str(_FIRST_LINE)
    with suppress(ValueError):
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    raise ConfigError(f"{_VARIABLE}={text} must be a number of seconds, or 0 for no progress.")


@contextmanager
def shown(activity: Callable[[], str], on_screen: bool, pause: float) -> Iterator[None]:
    """While the block runs. The lines go to the run's log even if it is not `on_screen`. The
    `activity` is asked anew for each."""
    if not pause:
        yield
        return
    finished = threading.Event()
    with watched() as position:
        has_bar = on_screen and sys.stderr.isatty()
        display = _Display(activity, position, finished)
        tasks: list[Callable[[], None]] = [
            partial(display.write_lines, pause, on_screen and not has_bar)
        ]
        if has_bar:
            tasks.append(display.draw_bar)
        threads = [threading.Thread(target=task, daemon=True) for task in tasks]
        try:
            for thread in threads:
                thread.start()
            yield
        finally:
            finished.set()
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()


class _Display:
    """Its two loops run until the stage has `finished`."""

    def __init__(
        self, activity: Callable[[], str], position: Position, finished: threading.Event
    ) -> None:
        self._activity, self._position, self._finished = activity, position, finished

    def write_lines(self, first: float, on_screen: bool) -> None:
        pause, started = first, time.monotonic()
        while not self._finished.wait(pause):
            line = f"{self._status()} ({time.monotonic() - started:.0f} s so far)"
            logging.getLogger("frgrun").info(line)
            with suppress(OSError, ValueError):  # A closed stream must not end the run.
                if on_screen:
                    print(line, file=sys.stderr, flush=True)
            pause = min(_SLOWER * pause, _SLOWEST * first)

    def draw_bar(self) -> None:
        """It is wiped at the end, so that only the results remain."""
        from tqdm import tqdm  # Only a terminal needs it.

        options: dict[str, Any] = {"leave": False, "ncols": 79, "nrows": 2, "desc": self._status()}
        with suppress(OSError), tqdm(total=1.0, bar_format=_WITHOUT_BAR, **options) as bar:
            has_finished = False
            while not has_finished:
                has_finished = self._finished.wait(_REDRAWN)
                bar.bar_format = _WITHOUT_BAR if self._position.kappa is None else _WITH_BAR
                bar.n = min(max(self._position.done, 0.0), 1.0)
                bar.set_description_str(self._status())

    def _status(self) -> str:
        if (kappa := self._position.kappa) is None:
            return self._activity()
        return f"{self._activity()}: flow {self._position.flows}, kappa = {kappa:.2e}"
