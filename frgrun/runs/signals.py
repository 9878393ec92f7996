"""Ctrl-C, SIGTERM and the like: they stop the work, but never the writing of what has been done."""

import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType

import psutil

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
"""The signals that stop a run. Queues announce a time limit by SIGUSR1 or SIGUSR2."""
_GRACE_SECONDS = 10.0
"""How long a signal waits for the work to have something worth keeping."""


class Interrupted(KeyboardInterrupt):
    """Carries the signal's name."""


@dataclass
class _State:
    """`ready` is the argument of `interruptible` while inside it, and None outside."""

    received: signal.Signals | None = None
    deadline: float = 0.0
    ready: Callable[[], bool] | None = None


_state = _State()


def received() -> signal.Signals | None:
    """The first signal, if one has come. The process starts no further work after it."""
    return _state.received


def defer() -> None:
    """From now on, let signals act only inside `interruptible`. For processes that frgrun owns."""
    if threading.current_thread() is threading.main_thread():
        for number in _STOPS:
            if not (number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN):
                signal.signal(number, _handle)  # Under nohup a hang-up stays ignored.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)


@contextmanager
def held_for_children() -> Iterator[None]:
    """Processes started in here get their signals only once they call `defer`."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def interruptible(ready: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """Inside this block, a signal raises `Interrupted`.

    `ready` tells whether there is a result to keep yet. Until there is, the signal waits, for at
    most `_GRACE_SECONDS`.
    """
    _state.ready = ready
    try:
        if _state.received:
            _handle(_state.received, None)
        yield
    finally:
        _state.ready = None


def _handle(number: int, frame: FrameType | None) -> None:
    if _state.received is None:
        _state.received, _state.deadline = signal.Signals(number), time.monotonic() + _GRACE_SECONDS
        for worker in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                worker.terminate()
    if _state.ready:
        # Repeat the signal: it may have to wait, or its exception be lost in a C callback.
        again = threading.Timer(0.3, os.kill, (os.getpid(), number))
        again.daemon = True
        again.start()
        if (_state.ready() and not _is_importing(frame)) or time.monotonic() > _state.deadline:
            raise Interrupted(_state.received.name)


def _is_importing(frame: FrameType | None) -> bool:
    """An interrupted import leaves its library broken, and may turn into an `ImportError`."""
    stack = traceback.walk_stack(frame) if frame else ()
    return any(each.f_globals.get("__name__") == "importlib._bootstrap" for each, _ in stack)
