"""Keeping linear algebra to one thread.

More gain little at these sizes, and would make the numbers depend on the count of cores.
"""

import scipy.linalg  # noqa: F401  The limit holds only for libraries that are loaded by then.
from threadpoolctl import threadpool_limits


def one_thread() -> threadpool_limits:
    """A context manager."""
    return threadpool_limits(1)
