"""What all flows of a potential share, in a finite volume or an infinite one."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from frgrun.equations.readout import Readout
from frgrun.equations.theory import Theory
from frgrun.inputs.ranges import expand
from frgrun.parameters import Real

PAPERS_SOURCES = np.logspace(-4, 0.4, 18)
Sources = Annotated[list[Real], Field(min_length=1), BeforeValidator(expand)] | None


@dataclass(frozen=True, kw_only=True)
class OnLine(Theory):
    """A flow of functions of one field value. Its results are the responses to `sources`."""

    sources: Sources = None

    kind: ClassVar[str] = "lattice"
    sensitivity_factor: ClassVar[float | None] = None
    """A truncation's error in ln m or ln chi is below this multiple of their change when Litim's
    regulator is varied. `make truncation` shows how well it holds. None for no such estimate."""
    ends_by_definition: ClassVar[bool] = False
    """Whether its results are meant at the last scale, and not in the limit of no regulator."""

    def window(self, drop: float | None = None) -> tuple[float, float]:
        """Beyond it, fields weigh less than exp(-drop) in the results."""
        raise NotImplementedError

    @property
    def same_for_all_regulators(self) -> bool:
        """Whether the exact theory is, as on a lattice."""
        return self.sensitivity_factor is not None

    @property
    def estimates_truncation(self) -> bool:
        return self.same_for_all_regulators

    @property
    def n_channels(self) -> int:
        return 1

    @property
    def channel_of_mode(self) -> np.ndarray:
        """(mode,): the channel that adds to each mode's Gamma^(2), or 0 if only U'' does."""
        return np.zeros(self.features.n_modes, dtype=int)

    @property
    def source(self) -> np.ndarray:
        """The sources at which observables are given."""
        return PAPERS_SOURCES if self.sources is None else np.array(self.sources, float)

    def observables(self, curves: Readout) -> dict[str, np.ndarray]:
        """The datasets of `/observables`. Numbers, and arrays by source, are the run's results."""
        found = {"phi": curves.nodes, "potential": curves.at_nodes}
        if len(self.source):
            m, chi = curves.respond(self.source)
            found |= {"source": self.source, "magnetization": m, "susceptibility": chi}
        return found

    def masses(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The observables that follow from m and chi."""
        return {}

    def tolerances(self) -> dict[str, float]:
        return {"magnetization": 2e-5, "susceptibility": 1e-3, "values": 1e-2}

    def result_doubts(self, found: dict[str, np.ndarray], given: set[str]) -> list[str]:
        """Warnings about what its observables mean. `given` are the keys that the user set."""
        return []

    def simpler(self) -> Any:
        """The same theory in the truncation before this one, which is cheap to solve; or None."""
        return None

    def alternative(self, exact_known: bool) -> str:
        """What to use where its truncation is poor."""
        return ""

    def limitation(self) -> str | None:
        """A known cause of poles that no finer grid cures, with its remedy."""
        return None
