"""What this machine offers, on any platform. It imports no numerical library."""

import os


def usable_cores() -> int:
    """The cores that this process may run on. Only Linux tells which those are; elsewhere all
    count."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
