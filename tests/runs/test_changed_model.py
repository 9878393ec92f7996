"""Between its stored scales a run flows again, with the user's code as it is by then."""

from dataclasses import dataclass

import pytest

import frgrun

DIFFUSION = {"now": 1.0}


@dataclass(frozen=True, kw_only=True)
class Heat(frgrun.PotentialModel):
    def flow(self, kappa, at):
        return {"U": -DIFFUSION["now"] * at.d2U}


@pytest.mark.parametrize("factor", [1.02, 30.0])
def test_a_class_that_reads_a_changed_variable_is_refused(monkeypatch, factor):
    scales = {"kappa_uv": 0.1, "n_scales": 3}
    run = frgrun.solve(Heat(m2=1.0, lam=6.0), sources=2.0, flow=scales)
    # After the time t, U' = (1 + 6 t) phi + phi^3.
    assert run.gradient([1.0], kappa=0.07)[0, 0] == pytest.approx(2 + 6 * 0.03, rel=1e-5)
    monkeypatch.setitem(DIFFUSION, "now", factor)
    with pytest.raises(frgrun.FlowError, match="no longer gives the stored one"):
        run.gradient([1.0], kappa=0.02)
    assert run.gradient([1.0])[0, 0] == pytest.approx(2 + 6 * 0.1, rel=1e-5)
