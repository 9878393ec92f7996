"""A user's formulas in two fields, `phi1` and `phi2`: a bare potential, and a rate."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from frgrun.errors import ConfigError
from frgrun.inputs.overflow import Evaluation, in_blocks, is_exponential
from frgrun.inputs.parser import RESERVED, Parameters, Parser, Scope
from frgrun.inputs.program import Program
from frgrun.inputs.switches import field_landmarks, landmarks
from frgrun.inputs.trees import Tree, branches, differentiate, margins, merged, variables

FIELDS = ("phi1", "phi2")
DERIVATIVES = ("dU1", "dU2", "d2U11", "d2U12", "d2U22")
_IN_A_RATE = ("kappa", "loop", *FIELDS, *DERIVATIVES)
_SOFTEST = 1e-3, 1e3
"""The range of c in which a pole at a curvature of -c kappa^2 is sought."""
_LONG = 100
"""A rate of so many operations is worth evaluating sparingly."""
_MAGNITUDES = np.geomspace(1e-6, 1e6, 150) * np.pi / 3
PROBES = np.concatenate([-_MAGNITUDES[::-1], _MAGNITUDES])
"""The values of each field at which a potential is examined."""


def _parsed(key: str, text: str, names: tuple[str, ...], parameters: Parameters) -> Parser:
    if taken := sorted(set(parameters) & {*RESERVED, *_IN_A_RATE}):
        raise ConfigError(f"equation.parameters.{taken[0]}: that name is taken; pick another.")
    known: dict[str, Tree] = {name: name for name in names}
    short: dict[str, Tree] = {f"rho{k}": ("divide", ("power", f"phi{k}", 2.0), 2.0) for k in (1, 2)}
    short |= {"k": "kappa"} if "kappa" in names else {}
    known |= {name: tree for name, tree in short.items() if name not in parameters}
    parsed = Parser(key, text, scope := Scope(known, parameters))
    scope.refuse_problems()
    return parsed


class PairPotential:
    """`names` are the parameters that it uses. Fields are arrays (2, ...)."""

    def __init__(self, text: str, parameters: Parameters) -> None:
        parsed = _parsed("equation.potential", text, FIELDS, parameters)
        self.text, self.names = parsed.text, parsed.names
        slopes = [differentiate(parsed.tree, name) for name in FIELDS]
        curvatures = [differentiate(slopes[i], FIELDS[j]) for i, j in ((0, 0), (0, 1), (1, 1))]
        self._trees = tuple(merged(parsed.tree, *slopes, *curvatures))
        parsed.refuse_long(*self._trees)
        self._n_operations = len(branches(*self._trees))
        self._can_overflow = is_exponential(parsed.tree, {})

    def __call__(self, phi: Any) -> np.ndarray:
        return self._evaluated(phi, self._trees[:1])[0]

    def derivatives(self, phi: Any) -> np.ndarray:
        """(5, ...): in the order of `DERIVATIVES`."""
        return self._evaluated(phi, self._trees[1:])

    def slopes(self, phi: Any) -> np.ndarray:
        return self._evaluated(phi, self._trees[1:3])

    def curvatures(self, phi: Any) -> np.ndarray:
        return self._evaluated(phi, self._trees[3:])

    def _evaluated(self, phi: Any, trees: tuple[Tree, ...]) -> np.ndarray:
        @np.errstate(all="ignore")
        def at(*fields: Any) -> np.ndarray:
            evaluation = Evaluation(dict(zip(FIELDS, fields)), np, self._can_overflow)
            zero = np.zeros(np.broadcast(*fields).shape)
            return np.array([evaluation(tree) + zero for tree in trees])

        return in_blocks(at, phi, self._n_operations) if trees else np.empty(0)

    def sharp_places(self, field: int) -> np.ndarray:
        """The values of that field at which it may have a narrow well."""
        return field_landmarks(self._trees[:1], FIELDS[field])

    def beside_kinks(self, phi: np.ndarray) -> np.ndarray:
        """For fields on a grid: whether a kink may lie between each and its neighbours."""
        found = np.zeros(phi.shape[1:], bool)
        for side in self._evaluated(phi, tuple(margins(self._trees[0]))) > 0:
            found |= scipy.ndimage.maximum_filter(side, 3) != side
        return found

    @cached_property
    def probed(self) -> np.ndarray:
        """On the tensor grid of the `PROBES`."""
        return self(np.meshgrid(PROBES, PROBES, indexing="ij"))

    @cached_property
    def even(self) -> tuple[bool, ...]:
        """In each field by itself, to round-off."""
        return tuple(is_even(self.probed, axis) for axis in (0, 1))

    def check_stable(self) -> None:
        """Raise unless V is a number everywhere, and grows faster than the fields."""
        about, values = f"equation.potential ({self.text})", self.probed
        sizes = np.maximum.outer(np.abs(PROBES), np.abs(PROBES))
        # Overflow far up a wall is harmless.
        overflows = sizes >= sizes[np.abs(values) > 1e100].min(initial=np.inf)
        if np.any(undefined := np.isnan(values) & ~overflows):
            place = np.unravel_index(
                np.where(undefined, np.abs(np.log(sizes)), np.inf).argmin(), sizes.shape
            )
            raise ConfigError(
                f"{about} is not a number at phi1 = {PROBES[place[0]]:.3g}, phi2 = "
                f"{PROBES[place[1]]:.3g}. It must be defined for all real fields: write abs() "
                "under roots and fractional powers."
            )
        angle = np.linspace(0, 2 * np.pi, 2881)
        rays = np.array([np.cos(angle), np.sin(angle)]).round(15)
        near, far = (self(radius * rays) / radius for radius in (1e7, 1e9))
        if np.any(falls := (far <= 0) | (far < 2 * near) & np.isfinite(far)):
            way = rays[:, falls][:, np.argmin(far[falls])]
            raise ConfigError(
                f"{about} is unstable: it does not confine the fields in the direction "
                f"({way[0]:.2g}, {way[1]:.2g}). It must grow faster than |phi| in every direction."
            )


class PairRate:
    """A typed dU/dkappa. `reads` are its variables, and `names` the parameters that it uses."""

    def __init__(self, text: str, parameters: Parameters) -> None:
        parsed = _parsed("equation.rate", text, _IN_A_RATE, parameters)
        self.text, self.names, self.reads = parsed.text, parsed.names, variables(parsed.tree)
        self._tree = parsed.tree
        self._program, self._n_operations = Program(parsed.tree), len(branches(parsed.tree))

    def __call__(self, values: dict[str, Any]) -> Any:
        """The `values` may have a complex step."""
        arrays = {name: values[name] for name in self.reads if np.ndim(values[name])}
        if self._n_operations < _LONG or not arrays:
            return self._program(values)[0]

        def at(*block: Any) -> Any:
            return self._program(values | dict(zip(arrays, block)))[0]

        found = in_blocks(at, list(map(_without_repeats, arrays.values())), self._n_operations)
        return found + np.zeros(np.broadcast(*arrays.values()).shape)

    def landmarks(self, high: float) -> np.ndarray:
        return landmarks([self._tree], 0.0, high)

    def sharp_places(self, field: int) -> np.ndarray:
        return field_landmarks([self._tree], FIELDS[field])

    def pole(self, kappa: float) -> float:
        """c, if the rate has its pole where a curvature is -c kappa^2; or 0 if it has none. That
        must hold for both fields alike, below this scale."""
        found = [self._pole_of(k, scale) for k in (1, 2) for scale in (kappa, kappa / 7)]
        if np.ptp(found) > 1e-6 * max(found):
            raise ConfigError(
                "equation.rate must have the same pole for both fields, at a curvature of "
                "-c kappa^2, or none. Rescale a field to make it so, or write the bosons' part as "
                "loop."
            )
        return float(f"{found[0]:.10g}")

    @np.errstate(all="ignore")
    def _pole_of(self, field: int, kappa: float) -> float:
        """The least c at which the rate stops changing steadily, as one field gets softer."""
        low, high = _SOFTEST
        for look in range(6):
            c = np.geomspace(low, high, 200)
            values = dict.fromkeys(DERIVATIVES, 0 * c) | dict.fromkeys(FIELDS, 1e-3 + 0 * c)
            values[f"d2U{field}{field}"] = curvature = -c * kappa**2
            values[f"dU{field}"] = 1e-3 * curvature
            steps = np.diff(self(values | {"kappa": np.float64(kappa)}) + 0 * c)
            if not np.any(turns := ~(steps * steps[0] >= 0)):
                return float(high) if look else 0.0
            low, high = c[max(turns.argmax() - 2, 0)], c[turns.argmax() + 1]
        return float(high)


def _without_repeats(values: np.ndarray) -> np.ndarray:
    """On a tensor grid each field varies along one axis only. The others get the length 1."""
    for axis in range(values.ndim):
        if np.all(values == (first := values.take([0], axis))):
            values = first
    return values


def is_even(values: np.ndarray, axis: int) -> bool:
    """For values on a grid that is symmetric along that `axis`."""
    with np.errstate(invalid="ignore", over="ignore"):
        mirrored = np.flip(values, axis)
        return not np.any(np.abs(values - mirrored) > 1e-12 * np.abs(values + mirrored))
