"""What the tests share: the independent values, and short ways to build and solve a problem."""

import json
import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import frgrun
from frgrun.config.build import build
from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request
from frgrun.config.run_file import unfolded
from frgrun.engine.search import Search
from frgrun.errors import FlowError
from frgrun.inputs.system import System
from frgrun.loops.point import Point
from frgrun.runs import notices
from frgrun.runs.launch import prepared
from frgrun.runs.steps import Steps

ROOT = Path(__file__).resolve().parents[1]
DATA, EXAMPLES = ROOT / "tests" / "data", ROOT / "docs" / "examples"
FRGRUN = [sys.executable, "-m", "frgrun"]

RING, NONCONSTANT, ZERO_DIM, INFINITE, CRITICAL, SQUARE, MODELS, PDES, SECOND_ORDER = (
    json.loads((DATA / f"{name}.json").read_text())
    for name in (
        "ring_observables",
        "ring_nonconstant",
        "zero_dim",
        "infinite_volume",
        "critical",
        "square_response",
        "models",
        "functional_pdes",
        "second_order",
    )
)

ROUGH_PAIR = MODELS["two_fields_rough"][0] | {
    "potential": "where(phi1^2+phi2^2<9,"
    "2*(phi1^3+phi1*phi2)*(1+cos(pi*(phi1^2+phi2^2)/9)),phi1^2+phi2^2-9)",
    "n_components": [1, 1],
    "dim": 0,
    "kappa_ir": 0,
}


def slow(*values):
    """A case of a parametrised test that `make test` leaves out."""
    return pytest.param(*values, marks=pytest.mark.slow)


SMALL = {
    "polchinski": "equation=polchinski_gaussian features.p_max=2 sampler.n=20 test.n=5",
    "gaussian": "equation=wetterich_gaussian features=pointwise features.p_max=1 test.n=5 "
    "sampler.n=20",
    "paper": "equation.n_sites=4 equation.m2=-0.5 sampler.n=60",
    "matern": "kernel=matern equation.n_sites=4 equation.m2=-0.5",
    "bmw": "equation=wetterich_lattice_bmw equation.n_sites=4 equation.m2=-0.5 sampler.n=60",
    "continuum": "equation=wetterich_continuum features.p_max=1 sampler.n=60 sampler.scale=1",
    "fields": "equation=wetterich_lattice_fields equation.n_sites=4 equation.m2=0.5 sampler.n=120 "
    "kernel.rank=30 kernel.width=2",
    "cluster": "equation=wetterich_lattice_fields kernel=cluster equation.dim=2 equation.n_sites=3 "
    "equation.m2=0.5 sampler.n=150 kernel.degree=6",
    "zero_dim": "equation=wetterich_zero_dim equation.n_components=3",
    "infinite": "equation=wetterich_infinite equation.n_components=2 equation.m2=-0.03 "
    "equation.sources=[0.01,0.1]",
    "quarks": "equation=quark_meson equation.temperature=0.04 equation.mu=0.2",
    "formula": "equation=potential_flow equation.potential=phi^4/8+phi^3/9 flow.kappa_ir=0.1",
}
"""One quick run of each kind."""
EVERY_KIND = [slow(kind) if kind in ("fields", "formula") else kind for kind in SMALL]
"""For `small_run`. Those two take as long as all the others together."""


def config(words, config_dirs=()):
    """Of a command line, or of a `Request`."""
    request = words
    if isinstance(words, str):
        request = unfolded(Request(words.split(), [str(path) for path in config_dirs]))
    with hydra_for(request) as hydra:
        return resolved(compose(hydra, request))


def problem(words, config_dirs=()):
    return build(config(words, config_dirs), trust=True)[0]


@cache
def solve(words):
    with threadpool_limits(1):
        solution = Search(problem(words)).solve()
    assert solution.trajectory.failure is None
    return solution


def run(words):
    """As `frgrun.run(WORDS)`, with its references, warnings and failures, but in memory."""
    request = unfolded(Request([*words.split(), "plots=false"]))
    entries, _, origin = prepared(request)
    record = (steps := Steps(entries, origin)).run()
    if not record.ok:
        raise FlowError(record.metrics["message"]) from steps.cause
    for text in record.metrics["warnings"]:
        notices.warn(text, notices.category_of(text), stacklevel=2)
    return frgrun.Run._in_memory(record, steps.config, origin.config_dirs)


def quiet_run(words):
    """The same, with its doubts only in its metrics."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", frgrun.AccuracyWarning)
        return run(words)


def typed_rate(text, parameters):
    """kappa, phi, dU -> the varying and the constant part of a typed dU/dkappa, at d2U = 0."""
    system = System(text, parameters)
    return lambda kappa, phi, slope: system.rates(
        kappa, Point({"phi": phi, "dU": slope, "d2U": 0 * phi})
    )["U"]


def couplings(case):
    return f"equation.m2={case['m2']} equation.lam={case['lam']}"


def posed(case):
    """The keys of a case in `INFINITE`."""
    keys = ("n_components", "dim", "m2", "lam", "temperature", "mu", "yukawa", "sources")
    given = {key: json.dumps(case[key]).replace(" ", "") for key in keys if key in case}
    return " ".join(f"equation.{key}={value}" for key, value in given.items())


def posed_pair(case):
    """The keys of a case of two fields."""
    keys = {"n_components": case["n_components"], "dim": case["dim"], "sources": [case["source"]]}
    words = [f"equation.{key}={value}".replace(" ", "") for key, value in keys.items()]
    words += [f"equation.potential='{case['potential']}'", f"flow.kappa_ir={case['kappa_ir']}"]
    return " ".join(["equation=wetterich_two_fields", *words])


def case_id(case):
    return f"m2={case['m2']},lam={case['lam']}"


def worst(found, truth):
    """The largest relative error."""
    return float(np.max(np.abs(np.asarray(found) / np.asarray(truth) - 1)))


def relative_l2(found, truth):
    return float(np.linalg.norm(np.asarray(found) - truth) / np.linalg.norm(truth))


def above_zero(solution, fields):
    """Gamma[phi] - Gamma[0] at the last scale."""
    fields = np.vstack([np.zeros(len(fields[0])), fields])
    values = solution.surrogate.values(fields, solution.weights[-1:])[0]
    return values[1:] - values[0]


def lpa_error(case):
    """Of Litim's LPA in the local ansatz, on a case in `NONCONSTANT`."""
    found = above_zero(solve(f"kernel=matern {couplings(case)}"), case["fields"])
    return relative_l2(found, case["exact"])


def command(*words, cwd, env=None, **options):
    """`frgrun` in a process of its own."""
    return subprocess.run(
        [*FRGRUN, *map(str, words)], cwd=cwd, env=os.environ | (env or {}),
        capture_output=True, text=True, timeout=300, **options,
    )  # fmt: skip


def read_metrics(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((Path(folder) / "metrics.json").read_text(), parse_constant=refuse)
