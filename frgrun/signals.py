"""Ctrl-C and SIGTERM: they stop the work, but never the writing of what has been done."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType

import psutil


_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2)
"""SIGUSR2 is how submitit announces Slurm's time limit."""


class Interrupted(KeyboardInterrupt):
    """Carries the signal's name."""


@dataclass
class _State:
    received: signal.Signals | None = None
    interruptible: bool = False


_state = _State()


def received() -> signal.Signals | None:
    """The first signal, if one has come. The process starts no further work after it."""
    return _state.received


def defer() -> None:
    """From now on, let signals act only inside `interruptible`. For processes that frgrun owns."""
    if threading.current_thread() is threading.main_thread():
        for number in _STOPS:
            signal.signal(number, _handle)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)


@contextmanager
def held_for_children() -> Iterator[None]:
    """Processes started in here get their signals only once they call `defer`.

    A worker that died while starting up would make joblib kill the others before they had written.
    """
    done = threading.Event()
    threading.Thread(target=done.wait, daemon=True).start()  # It takes this process's own signals.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        done.set()


@contextmanager
def interruptible() -> Iterator[None]:
    if _state.received:
        raise Interrupted(_state.received.name)
    _state.interruptible = True
    try:
        yield
    finally:
        _state.interruptible = False


def _handle(number: int, frame: FrameType | None) -> None:
    if _state.received is None:
        _state.received = signal.Signals(number)
        for worker in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                worker.terminate()
    if _state.interruptible:
        # Raised inside a finaliser or a C callback, the exception can get lost; so repeat it.
        again = threading.Timer(0.5, os.kill, (os.getpid(), number))
        again.daemon = True
        again.start()
        raise Interrupted(_state.received.name)
