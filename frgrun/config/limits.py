"""Refusing, at once, a run that cannot fit in memory, or whose model has too many parts."""

from contextlib import suppress
from pathlib import Path

import psutil

from frgrun.engine.problem import Problem
from frgrun.errors import ConfigError

MOST_PARTS = {"couplings": 200, "functions": 50, "observables": 1000}
"""Of a user's model. A flow's time grows faster than the number of its couplings or functions."""


def available_bytes(root: Path = Path("/")) -> int:
    """The machine's memory, or the lowest limit of this process's cgroup and those above it."""
    limits, groups = [psutil.virtual_memory().total], {"/"}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {group, *map(str, Path(group).parents)}
    for group in groups:
        for version in (f".{group}/memory.max", f"memory{group}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((root / "sys/fs/cgroup" / version).read_text()))
    return min(limits)


def estimated_bytes(problem: Problem) -> float:
    equation, n_scales = problem.equation, problem.flow.n_scales
    count = problem.sampler.count(equation) + (problem.test.count(equation) if problem.test else 0)
    held = problem.scheme.floats(count)
    # The values, a reference's, and a copy of each in the file's image.
    stored = count * (5 * n_scales + 2 * equation.features.n_coordinates)
    return 8.0 * (held + stored)


def _check_parts(problem: Problem) -> None:
    for kind, most in MOST_PARTS.items():
        if (count := len(getattr(problem.equation.contents, kind))) > most:
            raise ConfigError(
                f"This model has {count} {kind}, and the limit is {most}. Leave some out."
            )


def check_size(problem: Problem) -> None:
    _check_parts(problem)
    needed, available = estimated_bytes(problem), available_bytes()
    if needed > available:
        equation = problem.equation
        raise ConfigError(
            f"This run needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            f"are available. Lower sampler.n ({problem.sampler.count(equation)}), test.n, "
            f"flow.n_scales ({problem.flow.n_scales}), or the {equation.features.n_modes} modes "
            "(equation.n_sites or features.p_max)."
        )
