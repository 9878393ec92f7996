"""What a model consists of: its couplings, functions and observables, what its rates read, and
whether it is symmetric under phi -> -phi.

frgrun's own equations declare this. For a user's model, `trial` finds it out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

SIDE_OF_MINIMUM = "side of the minimum"
"""The rates of an even model read this if they tell its minimum from the mirror image."""


@dataclass(frozen=True)
class Contents:
    """The defaults are those of a potential that flows alone."""

    couplings: Mapping[str, float] = field(default_factory=dict)
    """Each with its value at the start."""
    functions: tuple[str, ...] = ()
    """The names of those that flow beside the potential."""
    observables: tuple[str, ...] = ()
    in_rates: frozenset[str] = frozenset()
    in_observables: frozenset[str] = frozenset()
    """The attributes of a `Point` that the rates read, and those that the observables read. They
    are dotted, as in `minimum.d2U`."""
    like_chi: frozenset[str] = frozenset()
    """The observables that depend on U'' or higher derivatives, which are less accurate than U'."""
    of_scale: frozenset[str] = frozenset()
    """The observables whose formulas hold kappa itself, as that of an anomalous dimension does."""
    odd: frozenset[str] | None = frozenset()
    """The functions that are odd in phi. The others are even. None if the model has no such
    symmetry."""
    singular_at_origin: bool = False
    """Whether the rates divide by the field at the minimum or the origin."""
    potential: str = "U"
    """The name of the function that stands for the potential."""
    by_momentum: int = 0
    """The number of further functions that are numbered by a lattice's momenta. They follow the
    named ones, start at 0, and are no results."""

    @property
    def named_functions(self) -> tuple[str, ...]:
        """With the potential first."""
        return (self.potential, *self.functions)

    @property
    def n_functions(self) -> int:
        """Of all that flow, with the potential."""
        return len(self.named_functions) + self.by_momentum

    @property
    def results(self) -> tuple[str, ...]:
        """The names of what the model adds to a run's observables."""
        return (*self.couplings, *self.functions, *self.observables)

    @property
    def has_mirrored_flows(self) -> bool:
        """Whether the flow at one source serves the opposite source too."""
        return self.odd is not None and SIDE_OF_MINIMUM not in self.in_rates

    @property
    def flipped(self) -> frozenset[str]:
        """In a symmetric model, the variables that change their sign with phi."""
        by_phi = {"phi", "dU", "d3U"}
        for name in self.functions:
            by_phi |= {name, f"d2{name}"} if name in (self.odd or ()) else {f"d{name}"}
        return frozenset(by_phi)

    @property
    def is_plain(self) -> bool:
        """Whether it has no results of its own, and its rates need only local derivatives."""
        return not (self.results or self.in_rates & {"U", "minimum", "origin"})

    @property
    def reads_beyond_curvature(self) -> bool:
        """Whether a rate or an observable needs a derivative of U above the second by phi."""
        read = {name.rpartition(".")[2] for name in self.in_rates | self.in_observables}
        return bool(read & {"d3U", "d4U", "d2U_drho2"})

    @property
    def follows_minimum(self) -> bool:
        """Whether the rates depend on the source, so that each source has its own flow."""
        return "minimum" in self.in_rates
