"""JAX as frgrun uses it: float64, compiled once per process, mapped over fields in blocks."""

import hashlib
import os
import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np


class _OnFirstUse:
    """Stands for a module. JAX takes seconds to import, and flows on constant fields need none."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


jax: Any = _OnFirstUse("jax")
jnp: Any = _OnFirstUse("jax.numpy")

os.environ["JAX_ENABLE_X64"] = "1"
if "jax" in sys.modules:
    jax.config.update("jax_enable_x64", True)

Array = Any
"""A NumPy array, a JAX array or a tracer."""

_executables: dict[str, Callable[..., Any]] = {}
_seconds = [0.0]


def start_up() -> None:
    """Import JAX and start its backend now, so that they do not count as solving."""
    jax.devices()


def compile_seconds() -> float:
    """The time that this process has spent tracing and compiling."""
    return _seconds[0]


class Compiled:
    """`jax.jit` for one set of shapes, with executables shared by all runs of the process.

    They are found by the lowered program, not by the Python function, so the jobs of a sweep reuse
    each other's although each builds its own pieces. A `name`, which must say all that the function
    depends on, spares the tracing too.
    """

    def __init__(self, function: Callable[..., Any], name: str | None = None) -> None:
        self._function, self._name = function, name
        self._executable: Callable[..., Any] | None = None

    def __call__(self, *args: Any) -> Any:
        if self._executable is None:
            start = time.perf_counter()
            name = self._name and f"{self._name} {jax.tree.map(np.shape, args)}"
            self._executable = _executables.get(name or "") or self._compile(args)
            if name:
                _executables[name] = self._executable
            _seconds[0] += time.perf_counter() - start
        return self._executable(*args)

    def _compile(self, args: Any) -> Callable[..., Any]:
        lowered = jax.jit(self._function, keep_unused=True).lower(*args)
        text = f"{lowered.in_tree}{lowered.out_tree}{lowered.as_text()}"
        key = hashlib.sha256(text.encode()).hexdigest()
        if key not in _executables:
            # Threaded products would make the numbers depend on the count of cores.
            _executables[key] = lowered.compile({"xla_cpu_multi_thread_eigen": False})
        return _executables[key]


class Blocks:
    """Per-field arrays, cut into blocks of one size.

    One size means one compilation for any number of fields, and it bounds the working memory.
    """

    def __init__(self, rows: np.ndarray, size: int) -> None:
        self.count = len(rows)
        padding = np.repeat(rows[-1:], -len(rows) % size, axis=0)
        padded = np.concatenate([rows, padding])
        self.items: list[Any] = [
            jax.device_put(padded[start : start + size]) for start in range(0, len(rows), size)
        ]

    def transform(self, function: Compiled, *shared: Any) -> None:
        """Replace each block by `function(block, *shared)`."""
        self.items = [jax.block_until_ready(function(block, *shared)) for block in self.items]

    def map(self, function: Compiled, *shared: Any) -> np.ndarray:
        """`function(block, *shared)` of all blocks, joined, with one row per field."""
        # One block at a time: concurrent batched LAPACK calls can deadlock XLA's thread pool.
        results = [np.asarray(function(block, *shared)) for block in self.items]
        return np.concatenate(results)[: self.count]


def per_field(function: Callable[..., Any], name: str | None = None) -> Compiled:
    """`function(row, *shared)`, batched over the rows of a block."""

    def batched(block: Any, *shared: Any) -> Any:
        return jax.vmap(lambda row: function(row, *shared))(block)

    return Compiled(batched, name)
