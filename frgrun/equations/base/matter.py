"""Which keys of a model are its temperature and chemical potential, and what follows from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from frgrun.equations.base.quantities import BY_SOURCE
from frgrun.results.declared import Observable

CUMULANTS = ("chi2", "chi3", "chi4")
_RESULTS = (
    ("thermal_pressure", "thermal pressure", 0, 1e-4),
    ("density", "density n", -1, 1e-4),
    ("entropy_density", "entropy density s", -1, 1e-4),
    ("energy_density", "energy density ε", 0, 1e-4),
    ("chi2", "χ₂", -4, 1e-4),
    ("chi3", "χ₃", -4, 2e-3),
    ("chi4", "χ₄", -4, 2e-3),
    ("sound_speed_squared", "speed of sound squared", None, 1e-4),
)
"""Each with its label, its mass dimension above the pressure's, and its tolerance."""


@dataclass(frozen=True)
class Matter:
    """`temperature` and `mu` are dotted keys. The other defaults suit a model about which nothing
    more is known."""

    temperature: str
    mu: str | None = None
    density: tuple[str, str] = ("density", "density n")
    """The name and the label of dp/dmu."""
    per_charge: float = 1.0
    """The cumulants count a charge of which so many particles carry one unit."""
    has_antiparticles: bool = False
    """Whether it is relativistic, with c = 1, and its density has the sign of mu."""
    is_even: bool = False
    """Whether the pressure is sure to be even in mu."""
    usual_pressure: Callable[[float, float], float] | None = None
    """T, mu -> a pressure beside which a result can be negligible. By default, the model's own."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """For each of the model's `left_out_pressures`, the warning that it spoils results."""
    massless: Mapping[str, float] = field(default_factory=dict)
    """For the figure of its equation of state: some columns' values for massless particles."""

    def results(self, dimension: float | None = None) -> list[Observable]:
        """`dimension` is the pressure's."""
        found = {
            name: Observable(name, BY_SOURCE, label, dimension=power, tolerance=tolerance)
            for name, label, above, tolerance in _RESULTS
            if self.mu or name not in ("density", *CUMULANTS)
            for power in [0 if above is None else dimension and dimension + above]
        }
        if self.mu:
            name, label = self.density
            found["density"] = replace(found["density"], name=name, label=label)
        return list(found.values())
