"""The Matern kernel, for functions of limited smoothness, such as a potential near a corner."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from frgrun.autodiff import Array, jnp
from frgrun.kernels.base import Anchors, Kernel, LineBasis
from frgrun.kernels.nearest import MaternProfile, NearestNodes
from frgrun.parameters import Positive

_TAYLOR_BELOW = 1e-8
"""Below this z^2, the Taylor terms of k up to z^4 replace the closed form."""


@dataclass(frozen=True, kw_only=True)
class Matern(Kernel):
    """k(x, y) = P(z) exp(-z), with z = sqrt(2 nu) |x - y| / length.

    P is a polynomial of degree nu - 1/2, which is also how many derivatives the GP's functions
    have. The default `length` is the extent of the fields.

    For a potential on constant fields, each point is conditioned only on the nearest node and
    `neighbours` more to each side. This is a finite-difference stencil, so the Jacobian is banded.
    """

    nu: Literal[2.5, 3.5, 4.5] = 3.5  # type: ignore[valid-type]
    length: Positive | None = None
    neighbours: Annotated[int, Field(ge=3, le=6)] = 4

    @property
    def line_reach(self) -> int:
        return self.neighbours

    def __call__(self, x: Array, y: Array) -> Array:
        profile = MaternProfile(self.nu)
        z_squared = 2 * self.nu * jnp.sum((x - y) ** 2)
        # The square root has no derivative at 0, where the even Taylor terms are exact enough.
        near = z_squared < _TAYLOR_BELOW
        z = jnp.sqrt(jnp.where(near, 1.0, z_squared))
        closed_form = jnp.polyval(profile.polynomial[::-1], z) * jnp.exp(-z)
        return jnp.where(near, jnp.polyval(profile.series[4::-2], z_squared), closed_form)

    def unit(self, points: np.ndarray) -> float:
        return self.length or float(np.linalg.norm(points, axis=1).max())

    def anchor_line(self, nodes: np.ndarray, even: bool) -> Anchors:
        unit = self.unit(nodes[:, None])
        return {"nodes": nodes, "even": np.array(float(even)), "unit": np.array(unit)}

    def line_basis(self, anchors: Anchors) -> LineBasis:
        decay = np.sqrt(2 * self.nu) / float(anchors["unit"])
        profile, even = MaternProfile(self.nu), bool(anchors["even"])
        nugget = self.nugget or 0.0
        return NearestNodes(anchors["nodes"], even, profile, decay, self.neighbours, nugget)
