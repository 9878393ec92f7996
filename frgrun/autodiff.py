"""Automatic differentiation and compilation with JAX, in double precision.

A "piece" is an object whose formulas are compiled, such as an equation, a kernel or a regulator.
Compiling is slow, so each piece is split into a static part, which is the key to JAX's cache of
programs, and numbers, which are passed as arguments. Jobs that differ only in those numbers share
one program.
"""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np


class _LazyModule:
    """A module that is imported on first use.

    JAX takes seconds to import, and flows on constant fields do not need it.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


jax: Any = _LazyModule("jax")
jnp: Any = _LazyModule("jax.numpy")

os.environ["JAX_ENABLE_X64"] = "1"
if "jax" in sys.modules:
    jax.config.update("jax_enable_x64", True)

Array = Any
"""A NumPy array, a JAX array or a tracer."""

_compile_seconds = [0.0]


def start_up() -> None:
    """Import JAX and start its backend now, so that they do not count as solving."""
    jax.devices()


def compile_seconds() -> float:
    """The time that this process has spent in first calls, which trace and compile."""
    return _compile_seconds[0]


class _ByIdentity:
    """The static part of a user's piece. Its formulas may read anything, so none is shared."""

    def __init__(self, piece: Any) -> None:
        self.piece = piece

    def __hash__(self) -> int:
        return id(self.piece)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.piece is self.piece

    def rebuild(self, numbers: Any) -> Any:
        return self.piece


@dataclass(frozen=True)
class _ByValue:
    """The static part of one of frgrun's own pieces, or of a dict: all but the traced numbers.

    The formulas are traced on a piece that is rebuilt from this alone, so equal static parts cannot
    give different programs.
    """

    cls: type
    constants: tuple[tuple[str, Any], ...]

    def rebuild(self, numbers: dict[str, Any]) -> Any:
        """The piece with these `numbers`. Its constructor is skipped, since they may be tracers."""
        entries = numbers | {
            name: part.rebuild(numbers[name]) if isinstance(part, _ByValue | _ByIdentity) else part
            for name, part in self.constants
        }
        if self.cls is dict:
            return entries
        piece: Any = object.__new__(self.cls)
        vars(piece).update(entries)
        return piece


def _split(piece: Any) -> tuple[Any, Any]:
    """A piece's static part, for `jax.jit`, and the numbers that are passed as arguments.

    A piece consists of its dataclass fields, or else of the attributes that its class lists in
    `parts`. The ones that the class lists in `traced` are the numbers; the others are split in
    turn.
    """
    cls = type(piece)
    if piece is None or cls in (bool, int, float, str):
        return piece, None
    if cls is dict:
        entries = piece
    elif cls.__module__.startswith("frgrun."):
        names = [field.name for field in fields(cls)] if is_dataclass(cls) else piece.parts
        entries = {name: getattr(piece, name) for name in names}
    else:
        return _ByIdentity(piece), None
    constants, numbers = {}, {}
    for name, value in entries.items():
        if name in getattr(cls, "traced", ()):
            numbers[name] = np.float64(value)
        else:
            constants[name], numbers[name] = _split(value)
    return _ByValue(cls, tuple(constants.items())), numbers


@cache
def _jitted(function: Callable[..., Any], batched: bool) -> Callable[..., Any]:
    """`function` under `jax.jit`, with the piece given as its static part and its numbers."""

    def call(static: _ByValue | _ByIdentity, numbers: Any, first: Any, *shared: Any) -> Any:
        piece = static.rebuild(numbers)
        if batched:
            return jax.vmap(lambda row: function(piece, row, *shared))(first)
        return function(piece, first, *shared)

    # Threaded products would make the numbers depend on the count of cores.
    return jax.jit(call, static_argnums=0, compiler_options={"xla_cpu_multi_thread_eigen": False})


class Compiled:
    """`function(piece, *args)` under `jax.jit`; if `batched`, over the rows of the first of `args`.

    `function` must not be a closure, but take all that it needs as arguments. Then JAX's cache lets
    the jobs of a sweep share a program exactly where their pieces agree.
    """

    def __init__(self, function: Callable[..., Any], piece: Any, batched: bool = False) -> None:
        self._jitted, self._piece = _jitted(function, batched), _split(piece)
        self._first_call = True

    def __call__(self, *args: Any) -> Any:
        start = time.perf_counter()
        result = self._jitted(*self._piece, *args)
        if self._first_call:
            self._first_call = False
            _compile_seconds[0] += time.perf_counter() - start
        return result


class Blocks:
    """An array with one row per field, cut into blocks of `size` rows; the last block is padded.

    JAX compiles once for each shape. So one size means one compilation for any number of fields,
    and it bounds the working memory.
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


def per_field(function: Callable[..., Any], piece: Any) -> Compiled:
    """`function(piece, row, *shared)`, batched over the rows of a block."""
    return Compiled(function, piece, batched=True)
