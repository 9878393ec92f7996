"""The scales at which a flow examines itself, if it can afford to do so often."""

import numpy as np

from frgrun.engine.problem import KNEE, Flow, asinh_spaced

_USUAL_WINDOW = 10.0
"""The width of the window for couplings of order one. A wider potential flows at smaller scales."""
_LEAST_E_FOLDS = 8
"""A shorter flow gets as many probes as one of this length."""


def frequent_probes(flow: Flow, window: tuple[float, float], per_e_fold: int) -> np.ndarray:
    knee = KNEE * min(1.0, _USUAL_WINDOW / np.ptp(window))
    needed = round(per_e_fold * np.arcsinh(flow.kappa_uv / knee))
    count = max(_LEAST_E_FOLDS * per_e_fold + 1, needed)
    return asinh_spaced(flow.kappa_uv, flow.kappa_ir, count, knee)
