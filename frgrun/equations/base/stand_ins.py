"""Values that stand in for a model's couplings and functions before its flow is known.

With them the rate of U can be tried like that of a potential alone, as for choosing the window.
Couplings and functions are at their start. At the minimum and the origin U is a parabola, which
makes the usual anomalous dimensions vanish.
"""

from typing import Any

import numpy as np

from frgrun.equations.base.contents import Contents
from frgrun.equations.base.public import PotentialModel
from frgrun.inputs.potential import Potential
from frgrun.loops.point import Point

_MAGNITUDES = np.geomspace(1e-7, 1e7, 561)
_STEP = 1e-3
"""Of the finite differences for the starts' derivatives, as a part of the field's size."""
_BESIDE_ORIGIN = 1e-3
"""A rate may divide by the field, so this part of its size stands for 0."""


class StandIns:
    def __init__(
        self, model: PotentialModel, contents: Contents, bare: Potential, sources: np.ndarray
    ) -> None:
        self._model, self._contents, self._bare = model, contents, bare
        source = sources[np.abs(sources).argmax()]
        fields = np.append(_MAGNITUDES, -_MAGNITUDES)
        with np.errstate(all="ignore"):
            lowest = fields[np.nanargmin(bare(fields) - source * fields)]
            bent = np.abs(bare(_MAGNITUDES, 2) / bare(_MAGNITUDES[0], 2) - 1) > 0.1
        self._size = max(abs(lowest), _MAGNITUDES[bent.argmax()] if bent.any() else 1.0)
        least = _BESIDE_ORIGIN * self._size
        self._places = {
            "minimum": self._parabola_at(lowest if abs(lowest) > least else least),
            "origin": self._parabola_at(least),
        }

    def __call__(self, phi: Any) -> dict[str, Any]:
        """The entries of a `Point` at these fields, but for U' and U''. They follow a complex step
        of the field."""
        return self._at(phi) | self._places

    def _at(self, phi: Any) -> dict[str, Any]:
        field, step = np.real(phi), phi - np.real(phi)
        found: dict[str, Any] = {"d3U": 0 * field, "d4U": 0 * field}
        found |= {name: np.float64(start) for name, start in self._contents.couplings.items()}
        h = _STEP * (np.abs(field) + self._size)
        with np.errstate(all="ignore"):
            found["U"] = self._bare(field) + step * self._bare(field, 1)
            starts = self._model.start(np.array([field - h, field, field + h]))
            for name in self._contents.functions:
                left, value, right = starts[name]
                slope, curvature = (right - left) / (2 * h), (right + left - 2 * value) / h**2
                found[name], found[f"d{name}"] = value + step * slope, slope + step * curvature
                found[f"d2{name}"] = curvature
        return found

    def _parabola_at(self, phi: float) -> Point:
        field = np.float64(phi)
        curvature = np.abs(self._bare(field, 2))
        return Point(self._at(field) | {"phi": field, "dU": curvature * field, "d2U": curvature})
