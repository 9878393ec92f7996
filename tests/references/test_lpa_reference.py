import numpy as np
import pytest

from frgrun.references import lpa
from tests.support import RING, case_id, couplings, problem, worst

SCALES = np.array([100.0, 1e-10])


@pytest.mark.parametrize("case", RING, ids=case_id)
def test_meets_converged_lpa(case):
    found = lpa.observables(problem(couplings(case)).equation, SCALES)
    assert worst(found["magnetization"], case["lpa"]["magnetization"]) < 1e-4
    assert worst(found["susceptibility"], case["lpa"]["susceptibility"]) < 3e-3


def test_converges_at_second_order():
    equation, truth = problem(couplings(RING[2])).equation, RING[2]["lpa"]["susceptibility"]
    coarse, fine = (
        worst(lpa.on_grid(equation, SCALES, n)["susceptibility"], truth) for n in (75, 300)
    )
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(2, abs=0.3)
