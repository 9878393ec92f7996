"""What a run says if its flow stops at a finite scale."""

from typing import Any

import numpy as np

from frgrun.engine.findings import Findings
from frgrun.engine.problem import Flow
from frgrun.engine.solution import Solution


def stops_early(flow: Flow) -> bool:
    return not flow.reaches_zero and flow.kappa_ir < flow.kappa_uv


def report(flow: Flow, sentence: str, **entries: Any) -> Findings:
    """The entry `last_scale` of `metrics.json`. The `sentence` says what is left out."""
    if not stops_early(flow):
        return Findings()
    note = f"The results are those at the last scale, kappa = {flow.kappa_ir:g}. {sentence}"
    return Findings(metrics={"last_scale": {"kappa": flow.kappa_ir, **entries, "note": note}})


def by_pace(solution: Solution) -> Findings:
    """For a flow that is too costly to continue: kappa dGamma/dkappa relative to Gamma."""
    flow, surrogate = solution.problem.flow, solution.surrogate
    if not stops_early(flow):
        return Findings()
    rates = surrogate.collocation.rates(flow.kappa_ir, solution.trajectory.states[-1])
    values = surrogate.values(solution.fields, solution.weights[-1:])[0]
    size = np.std if surrogate.equation.arbitrary_constant else np.linalg.norm
    pace = float(flow.kappa_ir * size(rates) / (size(values) + 1e-300))
    sentence = f"There the functional still changes by {pace:.2g} of itself per e-fold of kappa."
    return report(flow, sentence, pace=pace)
