"""The `sites` scheme for an effective action, whose results are its responses to sources.

It differs from the general case in what is known beforehand. The symmetries and the fields follow
from the bare action, so the basis is fixed and one flow suffices. The loop and its Jacobian have
closed forms in NumPy.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from frgrun.checks.last_scale import with_last_scale
from frgrun.checks.residual import Residual, assess
from frgrun.engine import start
from frgrun.engine.findings import Findings, in_group
from frgrun.engine.probes import frequent_probes
from frgrun.engine.problem import Flow
from frgrun.engine.search import Search
from frgrun.engine.trajectory import Trajectory
from frgrun.equations import Model, WetterichLatticeFields
from frgrun.errors import FlowError
from frgrun.kernels import Cluster, Matern, Prior
from frgrun.results.metrics import Datasets, above_zero_field, errors_by_scale
from frgrun.samplers import ConstantGrid, Responses, Sampler
from frgrun.schemes.banded import PILOT_TOLERANCE, Banded
from frgrun.schemes.functional import OnFields
from frgrun.schemes.functional.expansion import Expansion
from frgrun.schemes.responses import budget
from frgrun.schemes.responses.cluster import ClusterSurrogate
from frgrun.schemes.responses.ring import RingSurrogate
from frgrun.windows import window


class OfResponses(OnFields):
    equation: WetterichLatticeFields

    name = "sites"
    description = "the whole functional, as a sum of terms on nearby sites"
    precedence = 1

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, WetterichLatticeFields)

    @property
    def surrogate_type(self) -> type[Expansion]:
        return ClusterSurrogate if isinstance(self.problem.kernel, Cluster) else RingSurrogate

    def start_up(self) -> None:
        if self.surrogate_type is RingSurrogate:  # The other needs no JAX.
            super().start_up()

    @cached_property
    def samplers(self) -> tuple[Sampler, Sampler | None]:
        test = self.problem.test
        return self._guided(self.problem.sampler), test and self._guided(test)

    def _guided(self, sampler: Sampler) -> Sampler:
        """The sampler of responses needs the potential in LPA before it can draw."""
        if not isinstance(sampler, Responses):
            return sampler
        lpa = sampler.pilot(self.equation)
        flow = Flow(kappa_uv=lpa.nominal_start or self.problem.flow.kappa_uv, n_scales=2)
        rough = replace(self.problem, tolerance=PILOT_TOLERANCE, flow=flow).variant(
            equation=lpa, scheme_type=Banded, kernel=Matern(), sampler=ConstantGrid()
        )
        if (pilot := Search(rough.variant(flow=start.raised(rough))).solve()).trajectory.failure:
            raise FlowError(
                "The flow in LPA, whose responses are the fields, did not finish. Use "
                "sampler=random_lattice, or equation=wetterich_lattice kernel=matern to see why."
            )
        return sampler.guided(pilot.readout)

    @cached_property
    def probes(self) -> np.ndarray:
        return frequent_probes(self.problem.flow, window(self.equation), per_e_fold=4)

    def start_error(self, kappa: float) -> float:
        return start.missed_mass(self.equation, kappa)

    def examine(self, search: Search, held_out: np.ndarray) -> Findings:
        solution = search.kept
        residual, step = Residual(solution), budget.step_response(solution)
        entries = budget.entries(solution, step, residual, held_out)
        return (
            assess(solution, residual.along_flow(held_out), of_values=True)
            + with_last_scale(entries, solution, bound=budget.below_last_scale(solution))
            + Findings(in_group("step", step), warnings=budget.uncovered(solution, step))
        )

    def value_errors(self, found: Datasets, truth: Datasets) -> dict[str, float]:
        """Of Gamma[phi] - Gamma[0], at the last scale; and of the response to the step."""
        shared = truth.keys() & found.keys()
        errors = {
            name: float(errors_by_scale(*(above_zero_field(x, name) for x in (found, truth)))[-1])
            for name in ("collocation", "test")
            if f"{name}/values" in shared
        }
        if (path := "step/mean_field") in shared:
            errors["response"] = float(errors_by_scale(found[path][None], truth[path][None])[0])
        return errors

    def refinement(self, n_fields: int) -> str:
        if self.equation.has_soft_mode:
            return (
                "In deep wells, and near or beyond a critical line, the functional is no sum over "
                "nearby sites, and more fields help little. Make the wells shallower; or, for "
                "constant sources, use equation=wetterich_lattice_bmw."
            )
        if isinstance(self.problem.kernel, Cluster):
            return "Raise sampler.n, and with it kernel.degree or kernel.reach."
        return "Use kernel=cluster, which is more accurate; or raise sampler.n."

    def _against_poles(self, trajectory: Trajectory, n_fields: int) -> str:
        return (
            f"{self.refinement(n_fields)} If V has narrow ripples, only "
            "equation=wetterich_lattice kernel=matern resolves them."
        )
