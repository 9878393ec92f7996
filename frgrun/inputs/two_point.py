"""Two-point functions that the user types: for each, a start and a rate that may use `omega`."""

from collections.abc import Collection, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs.parser import Operator, Parameters, Parser, Scope
from frgrun.inputs.switches import landmarks
from frgrun.inputs.system import Flowing, names_for
from frgrun.inputs.trees import ANALYTIC, Tree, evaluate, substituted, variables


class TwoPointFormulas:
    """`names` holds the parameters that they use. All is taken at the final minimum, and
    `at_last(...)` takes it at the last scale too."""

    def __init__(
        self,
        entries: Mapping[str, Flowing],
        parameters: Parameters,
        couplings: Collection[str],
        functions: Collection[str],
    ) -> None:
        read = ["phi", "rho", *couplings, *(n for f in ("U", *functions) for n in names_for(f))]
        known: dict[str, Tree] = {name: name for name in read if name not in parameters}
        known |= {name: name for name in ("kappa", "omega", *couplings, *functions)}
        at_last = Operator(
            lambda tree: substituted(tree, {k: f"last.{k}" for k in known if k != "omega"})
        )
        scope = Scope(known, parameters, operators={"at_last": at_last})
        self.names: set[str] = set()
        self._trees: dict[str, dict[str, Tree]] = {"start": {}, "rate": {}}
        for name, entry in entries.items():
            if set(entry) != set(self._trees) or not name.isidentifier():
                raise ConfigError(f"equation.two_point.{name} needs the keys start and rate.")
            for part, text in entry.items():
                if "integral(" in str(text).replace(" ", ""):
                    raise ConfigError(
                        f"equation.two_point.{name}.{part} cannot hold an integral. Do it by hand, "
                        "or sum over your own nodes in a frgrun.TwoPointModel."
                    )
                parsed = Parser(f"equation.two_point.{name}.{part}", str(text), scope)
                self._trees[part][name] = parsed.tree
                self.names |= parsed.names
        scope.refuse_problems()

    def landmarks(self, low: float, high: float) -> np.ndarray:
        return landmarks(self._trees["rate"].values(), low, high)

    def __call__(self, part: str, omega: np.ndarray, at: Any) -> dict[str, Any]:
        """Each one's "start" or "rate"."""
        trees = self._trees[part]
        read = set().union(*map(variables, trees.values())) - {"omega"}
        point = {name: attrgetter(name)(at) for name in read} | {"omega": omega}
        cache: dict[int, Any] = {}
        return {name: evaluate(tree, point, ANALYTIC, cache) for name, tree in trees.items()}
