"""The studies in the docs: `make methods`, `convergence`, `zero-dim`, `estimates`."""

import sys
import warnings

import numpy as np

import frgrun
from frgrun.checks.references import lpa
from tests.benchmarks.measure import fresh_run, publish, run
from tests.support import (
    MODELS,
    NONCONSTANT,
    RING,
    ROUGH_PAIR,
    case_id,
    couplings,
    posed_pair,
    problem,
    relative_l2,
    solve,
    worst,
)

OBSERVABLES = ("magnetization", "susceptibility")
CLUSTER = "equation=wetterich_lattice_fields kernel=cluster"
METHODS = {"paper's scheme": "", "LPA": "kernel=matern", "BMW": "equation=wetterich_lattice_bmw"}


def constant_fields():
    rows = []
    for case in RING:
        for name, words in METHODS.items():
            metrics = fresh_run(f"{words} {couplings(case)} references=[transfer_matrix]").metrics
            errors = [metrics["error"][k] for k in OBSERVABLES]
            rows.append(
                [case_id(case), name, *errors, metrics["seconds"]["solve"], metrics["megabytes"]]
            )
    header = ["theory", "method", "m", "chi", "solve s", "peak MB"]
    publish("methods_ring", "32 sites, against the transfer matrix", header, rows)


def non_constant_fields():
    rows = []
    for case in NONCONSTANT:
        fields = np.vstack([np.zeros(32), case["fields"]])
        words = f"equation=wetterich_lattice_fields {couplings(case)} references=[]"
        widths = (3,) if case["m2"] == -1 and case["lam"] == 1 else (1, 2, 3)
        kernels = [*(f"kernel.width={width}" for width in widths), "kernel=cluster"]
        runs = [run(f"{words} {kernel}") for kernel in kernels]
        values = [each(fields) for each in (run(f"kernel=matern {couplings(case)}"), *runs)]
        errors = [relative_l2(v[1:] - v[0], case["exact"]) for v in values]
        errors[1:1] = [None] * (3 - len(widths))
        rows.append([case_id(case), *errors, *(r.metrics["seconds"]["solve"] for r in runs[-2:])])
    header = ["theory", "LPA", "width 1", "width 2", "width 3", "cluster", "patch s", "cluster s"]
    publish("methods_fields", "Non-constant fields, against the exact functional", header, rows)


def square_lattice():
    rows, square = [], "equation.dim=2 equation.n_sites=16 equation.m2=-0.4"
    sampled = run(f"kernel=matern {square} references=[monte_carlo] monte_carlo_sweeps=600")
    truth = {k: sampled[f"reference/monte_carlo/{k}"] for k in OBSERVABLES}
    for name, each in (("LPA", sampled), ("BMW", run(f"{METHODS['BMW']} {square} references=[]"))):
        errors = [worst(each[f"observables/{k}"], truth[k]) for k in OBSERVABLES]
        rows.append([name, *errors, each.metrics["seconds"]["solve"]])
    bars = [
        float(np.max(sampled[f"reference/monte_carlo/{k}_error"] / truth[k])) for k in OBSERVABLES
    ]
    rows.append(
        ["Monte Carlo's largest error bar", *bars, sampled.metrics["seconds"]["references"]]
    )
    publish("methods_square", f"{square}, against Monte Carlo", ["method", "m", "chi", "s"], rows)


def methods():
    constant_fields()
    non_constant_fields()
    square_lattice()


def convergence():
    """Refined, the paper's scheme tends to LPA, not to the exact answer."""
    case, rows = RING[1], []
    equation = problem(couplings(case)).equation
    converged = lpa.observables(equation, np.array([100, 1e-10]))
    for label in (
        *(f"sampler.n={n}" for n in (200, 400, 800, 1600)),
        "solver=lsoda",
        "kernel=matern",
    ):
        extra = "kernel.q_max=2000" if "1600" in label else ""
        found = solve(f"{couplings(case)} {label} {extra} flow.kappa_uv=100").observables
        first = [
            float(found["susceptibility"][0] / t["susceptibility"][0] - 1)
            for t in (converged, case["exact"])
        ]
        rows.append(
            [
                label,
                *(worst(found[k], converged[k]) for k in OBSERVABLES),
                *(f"{x:+.4f}" for x in first),
            ]
        )
    header = ["run", "m from LPA", "chi from LPA", "chi(1e-4) / LPA - 1", "chi(1e-4) / exact - 1"]
    publish("convergence", f"The paper's scheme at {case_id(case)}", header, rows)

    rows = []
    for words in (
        *(f"seed={s}" for s in range(5)),
        *(f"sampler.nonconstant={x}" for x in (1, 0.3, 0.1)),
    ):
        errors = run(f"equation=wetterich_continuum {words}").metrics["references"]["lpa"]
        rows.append([words, errors["median"], errors["largest_at_last_scale"]])
    publish(
        "continuum",
        "The continuum flow against LPA",
        ["run", "median", "largest at kappa = 2"],
        rows,
    )


def zero_dim():
    rows = []
    for case in ("I", "II", "III", "IV"):
        for n in (1, 3, 4, 10):
            metrics = run(
                f"equation=wetterich_zero_dim equation.case={case} equation.n_components={n}"
            ).metrics
            rows.append([case, n, *metrics["error"].values(), metrics["seconds"]["solve"]])
    title = (
        "Zero dimensions, against quadrature (the published finite volumes: about 1e-5 in Gamma2)"
    )
    publish("zero_dim", title, ["case", "N", "Gamma2", "Gamma4", "Gamma6", "solve s"], rows)
    rows = []
    for name, case in (("smooth", MODELS["two_fields"][0]), ("kinked", ROUGH_PAIR)):
        metrics = run(posed_pair(case)).metrics
        errors = (metrics["error"][key] for key in ("magnetization", "susceptibility"))
        rows.append([name, *errors, metrics["seconds"]["solve"]])
    publish("zero_dim_two_fields", "The same for two fields", ["V", "m", "chi", "solve s"], rows)


def estimates():
    rows, ring = [], "equation=wetterich_lattice_fields kernel.width"
    for words, reference, true, estimated in (
        ("equation=polchinski_gaussian", "exact", "test", "values"),
        ("equation=polchinski_gaussian sampler.n=30", "exact", "test", "values"),
        ("equation=wetterich_gaussian kernel.nugget=1e-2", "exact", "test", "values"),
        ("equation=wetterich_zero_dim equation.case=I", "exact", "gamma2", "gamma2"),
        ("equation=wetterich_zero_dim equation.case=IV sampler.n=100", "exact", "gamma2", "gamma2"),
        (f"{ring}=1", "exact", "test", "values"),
        (f"{ring}=3", "exact", "test", "values"),
        *((CLUSTER, "exact", name, name) for name in ("susceptibility", "response")),
        (f"{CLUSTER} equation.m2=-1", "exact", "response", "response"),
        ("kernel=spectral_cos", "lpa", "susceptibility", "susceptibility"),
        ("kernel=matern equation.m2=-1 sampler.n=80", "lpa", "susceptibility", "susceptibility"),
        ("kernel=matern equation.m2=-1", "lpa", "susceptibility", "susceptibility"),
    ):
        metrics = run(words).metrics
        errors = metrics["references"][reference][true], metrics["estimate"][estimated]
        rows.append(
            [words, f"{true} against {reference}", *errors, "yes" if metrics["warnings"] else "no"]
        )
    publish(
        "estimates",
        "True errors and their estimates",
        ["run", "error", "true", "estimate", "warns"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", frgrun.AccuracyWarning)
    globals()[sys.argv[1].replace("-", "_")]()
