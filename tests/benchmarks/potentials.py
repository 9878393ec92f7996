"""Seeded random potentials, unlike the ones that frgrun's defaults were chosen on.

Each is a shape of order one in x = phi / scale.
"""

from dataclasses import dataclass

import numpy as np


def polynomial(rng):
    top = rng.choice([4, 6, 8])
    terms = [f"{rng.uniform(-1.5, 1.5) / 3**k:.4f}*x^{2 * k + 2}" for k in range(top // 2 - 1)]
    return "+".join([*terms, f"{rng.uniform(0.5, 3) / 5 ** (top // 2 - 1):.5f}*x^{top}"])


def periodic(rng):
    ripple = f"{rng.uniform(-2, 2):.3f}*cos({rng.uniform(1, 5):.3f}*x)"
    return f"{rng.uniform(0.25, 1):.3f}*x^2+{ripple}"


def asymmetric(rng):
    a, b, c = rng.uniform(-1, 1, 3)
    extra = rng.choice([f"{a:.3f}*sin(2*x+{b:.3f})", f"exp({a:.3f}*x)", f"{a / 3:.3f}*x^3"])
    return f"{rng.uniform(0.05, 0.4):.3f}*x^4+{b:.3f}*x^2+{c:.3f}*x+{extra}"


def wells(rng):
    """Gaussian dips in a bowl, of any depth, width and place."""
    dips = [
        f"{rng.uniform(0.5, 5):.3f}*exp(-(x+{rng.uniform(-3, 3):.3f})^2/{rng.uniform(0.1, 1):.3f})"
        for _ in range(rng.integers(2, 5))
    ]
    return "-".join([f"{rng.uniform(0.1, 0.5):.3f}*x^2+0.005*x^4", *dips])


def kinked(rng):
    a, b = rng.uniform(-2, 2), rng.uniform(0.3, 2.5)
    return f"{rng.uniform(0.3, 1):.3f}*x^2+{a:.3f}*abs(abs(x)-{b:.3f})"


FAMILIES = (polynomial, periodic, asymmetric, wells, kinked)


@dataclass(frozen=True)
class Case:
    family: str
    scale: float
    formula: str
    sources: tuple

    @property
    def words(self):
        return f"equation.potential={self.formula}"

    @property
    def with_sources(self):
        return f"{self.words} equation.sources=[{','.join(map(str, self.sources))}]"


def draw(rng, family, decades):
    """The field's scale is a power of ten between the two `decades`."""
    scale = float(f"{10 ** rng.uniform(*decades):.3g}")
    formula = family(rng).replace("exp", "EXP").replace("x", f"(phi/{scale})").replace("EXP", "exp")
    sources = 10 ** rng.uniform(-3, 0.3, rng.integers(1, 6)) * rng.choice([1, 1, -1]) / scale
    return Case(family.__name__, scale, formula, tuple(float(f"{c:.3g}") for c in np.sort(sources)))
