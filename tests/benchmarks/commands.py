"""Seeded random trials of `frgrun tune` and `frgrun evaluate --respond`, against direct runs.

Each case is a tuple that begins with its command line. Each trial gives an outcome and a reason.
"""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np

from frgrun.cli.main import main
from tests.benchmarks.measure import run

M = "magnetization"
_BESIDE = 2e-3
"""A direct run tells the phase at this part of a critical value from it, or further."""


def scalar(rng, lowest_dim=1.5):
    """O(N) in infinite volume: built in, or typed as a formula."""
    dim, n = round(rng.uniform(lowest_dim, 4), 1), rng.choice([1, 1, 2, 3, 8])
    lam = f"equation.lam={10 ** rng.uniform(0, 1.3) / n**0.5:.3g}"
    if rng.random() < 0.3:
        loop = f"kappa^{dim + 1:g}/50*(1/(kappa^2+d2U)+{n - 1}/(kappa^2+dU/phi))"
        return f"equation=potential_flow equation.rate={loop} {lam}"
    heat = f"equation.temperature={rng.uniform(0.05, 0.2):.2g}" * (dim <= 3 and rng.random() < 0.3)
    return f"equation=wetterich_infinite equation.dim={dim} equation.n_components={n} {lam} {heat}"


def quarks(rng):
    return f"equation=quark_meson equation.mu={rng.uniform(0, 0.2):.3f}"


def lattice(rng):
    method = rng.choice(["kernel=matern", "kernel=matern", "equation=wetterich_lattice_bmw"])
    size = f"equation.n_sites={rng.integers(2, 7)} equation.lam={10 ** rng.uniform(0, 1):.3g}"
    return f"{method} {size} references=[] estimate_truncation=false"


def _model(rng):
    """A model, a key on which m depends monotonically, its range, and the decades of sources."""
    kind = rng.choice(3, p=[0.5, 0.25, 0.25])
    key = ("equation.m2", "equation.temperature", "equation.m2")[kind]
    ends = ((-0.6, 0.3), (0.08, 0.22), (-1.2, 0.6))[kind]
    return (scalar, quarks, lattice)[kind](rng), key, ends, ((-5, -1), (-4, -2), (-4, 0))[kind]


def target_case(rng):
    """One range in five does not hold the root."""
    words, key, (low, high), decades = _model(rng)
    root = round(rng.uniform(0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high), 5)
    ends = [rng.uniform(low, root), rng.uniform(root, high)]
    if rng.random() < 0.2:
        ends[0] = rng.uniform(root, ends[1])
    words += f" equation.sources={10 ** rng.uniform(decades[1] - 1.5, decades[1]):.3g}"
    return words, key, np.round(ends, 6).tolist(), root


def critical_case(rng):
    """Some of the ranges hold no transition."""
    if rng.random() < 0.25:
        ends = [rng.uniform(0.06, 0.12), rng.uniform(0.14, 0.25)]
        return quarks(rng), "equation.temperature", np.round(ends, 4).tolist(), None
    ends = [rng.uniform(-0.95, -0.05), rng.uniform(0.01, 1)]
    return scalar(rng, 2.8), "equation.m2", np.round(ends, 4).tolist(), None


def tune_case(rng):
    return critical_case(rng) if rng.random() < 0.35 else target_case(rng)


def respond_case(rng):
    """The source that is asked for lies anywhere from far below the run's own to above them."""
    words, key, ends, (low, high) = _model(rng)
    own = np.sort(10 ** rng.uniform(low, high, rng.integers(1, 4)))
    asked = float(f"{rng.choice(own) * 10 ** rng.uniform(-2, 1) * rng.choice([1, 1, -1]):.3g}")
    sources = f"equation.sources=[{','.join(f'{c:.3g}' for c in own)}]"
    asked = 0.0 if rng.random() < 0.1 else asked
    return f"{words} {key}={rng.uniform(*ends):.3f} {sources}", asked


def command(*words):
    """The exit code, standard output and standard error."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        return main([str(word) for word in words]), out.getvalue(), err.getvalue()


def tune(case):
    words, key, (low, high), root = case
    until = "critical"
    if root is not None:
        until = f"{M}={float(run(f'{words} {key}={root}')[f'observables/{M}'][0])!r}"
    with tempfile.TemporaryDirectory() as folder:
        search = ["tune", "--vary", f"{key}={low}:{high}", "--until", until]
        code, _, err = command(*search, *words.split(), "plots=false", f"hydra.run.dir={folder}")
        metrics = json.loads(Path(folder, "metrics.json").read_text()) if code == 0 else {}
    if root is None:
        return _judge_critical(case, metrics, err)
    if code:
        rightly = not low < root < high and "no root" in err
        return ("accurate", "") if rightly else ("fails", err.splitlines()[-1])
    found, error = metrics["tuned"][key], metrics["tuned_error"][key]
    if error is None:
        return "warns", "The tuned value has no estimate."
    # The direct run that set the target has such an error too.
    right = abs(found - root) <= 2 * error and low <= root <= high
    return ("accurate", "") if right else ("silently wrong", f"{found} +- {error} for {root}")


def _judge_critical(case, metrics, err):
    words, key, ends, _ = case

    def is_ordered(value):
        return bool(
            run(f"{words} {key}={value} equation.sources=0 flow.kappa_ir=0")[f"observables/{M}"][0]
        )

    if not metrics:
        if "holds no critical point" not in err:
            return "fails", err.splitlines()[-1]
        alike = is_ordered(ends[0]) == is_ordered(ends[1])
        return ("accurate", "") if alike else ("silently wrong", err.splitlines()[-1])
    found, error = metrics["tuned"][key], metrics["tuned_error"][key]
    step = error + _BESIDE * abs(found)
    right = ends[0] < found < ends[1] and is_ordered(found - step) and not is_ordered(found + step)
    return ("accurate", "") if right else ("silently wrong", f"{found} +- {error}")


def respond(case):
    """With or without a warning, an error that is given must cover the true one."""
    words, asked = case
    with tempfile.TemporaryDirectory() as folder:
        code, _, err = command(*words.split(), "plots=false", f"hydra.run.dir={folder}")
        if code:
            return "fails", err.splitlines()[-1]
        sites = next((w for w in words.split() if "n_sites" in w), "=1").partition("=")[2]
        np.save(path := Path(folder, "sources.npy"), np.full((1, int(sites)), asked))
        code, out, err = command("evaluate", folder, path, "--respond", "--errors")
    if code:
        return "fails", err.splitlines()[-1]
    row = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    direct = run(f"{words} equation.sources={asked}").metrics
    true, its_error = direct["observables"][M][0], direct["uncertainties"][M][0]
    if abs(row[0] - true) > row[-1] + its_error + 1e-12:
        return "silently wrong", f"{row[0]} +- {row[-1]} at {asked}, for {true} +- {its_error}"
    if doubts := [line for line in err.splitlines() if "sources (number" in line]:
        return "warns", doubts[0]
    return ("accurate", "") if np.isfinite(row[-1]) else ("silently wrong", "It has no error.")
