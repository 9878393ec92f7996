"""Two fields: random potentials for `make robustness`, and the times of `make benchmark`."""

import time
from functools import partial

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from frgrun.engine.search import Search
from tests.benchmarks import bulk, potentials
from tests.benchmarks.measure import fresh_run, publish, run
from tests.support import MODELS, ROUGH_PAIR, posed_pair, problem, worst

FAMILIES = ("quartic", "sextic", "mixed", "ripples", "kinked", "wall")
RESPONSES = ("magnetization", "susceptibility")


def random_case(rng):
    """In zero dimensions. Each field has its own unit, from 0.03 to 30."""
    family, units = rng.choice(FAMILIES), 10 ** rng.uniform(-1.5, 1.5, 2)
    x, y = (f"({1 / unit:.4g}*phi{k})" for k, unit in enumerate(units, 1))

    def number(low, high):
        return f"({rng.uniform(low, high):.3g})"

    a, b = rng.uniform(0.1, 1, 2)
    coupling = rng.uniform(-1.5, 4) * np.sqrt(a * b)
    terms = [f"{number(-3, 2)}*{x}^2+{number(-3, 2)}*{y}^2"]
    terms.append(f"{a:.3g}*{x}^4+{b:.3g}*{y}^4+({coupling:.3g})*{x}^2*{y}^2")
    terms.append({
        "quartic": "0",
        "sextic": f"{number(-2, 0)}*{x}^4+{number(0.2, 0.6)}*({x}^2+{y}^2)^3",
        "mixed": f"{number(-1, 1)}*{x}^3+{number(-2, 2)}*{x}*{y}+{number(-1, 1)}*{x}^2*{y}",
        "ripples": f"{number(-2, 2)}*cos({number(1, 4)}*{x})*cos({number(0, 3)}*{y})",
        "kinked": f"{number(0.3, 2)}*abs({x}^2+{number(0.3, 2)}*{y}^2-{number(0.5, 2)})",
        "wall": f"{number(0.05, 0.5)}*cosh({number(1, 3)}*{x})+exp({number(-2, 2)}*{y})",
    }[family])  # fmt: skip
    counts = rng.choice([1, 1, 2, 3, 4, 8], 2)
    counts[{"mixed": [0, 1], "wall": [1]}.get(family, [])] = 1
    source = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-2, 0.5, 2) / units
    case = {"potential": "+".join(terms), "n_components": counts.tolist(), "dim": 0}
    return posed_pair(case | {"source": [float(f"{each:.3g}") for each in source], "kappa_ir": 0})


def sum_case(rng):
    """Below a cutoff: the sum of two potentials of one field, and the check against their own runs.
    If both have one component the axes are turned, so that the fields mix."""
    parts = [potentials.draw(rng, rng.choice(bulk.FAMILIES), (-0.3, 0.3)) for _ in range(2)]
    is_even = [part.family not in ("asymmetric", "wells") for part in parts]
    counts = [rng.choice([1, 1, 2, 4]) if even else 1 for even in is_even]
    masses = [problem(f"kernel=matern {part.words}").equation.bare.instability for part in parts]
    cutoff = max(*masses, *(part.scale**-2 for part in parts)) ** 0.5 * rng.uniform(1.3, 3)
    temperature = rng.choice(["null", "null", "0", f"{cutoff * rng.uniform(0.05, 0.3):.3g}"])
    shared = f"equation.dim={rng.uniform(1, 4 if temperature == 'null' else 3):.1f} "
    shared += f"equation.temperature={temperature} flow.n_scales=2 flow.kappa_uv={cutoff:.3g} "
    shared += f"flow.kappa_ir={cutoff * rng.choice([0, 0.03, 0.1]):.3g}"
    source = np.round(10 ** rng.uniform(-1.5, 0, 2), 3)
    alone = [
        f"equation=wetterich_infinite {part.words} equation.n_components={n} "
        f"equation.sources={j} {shared}"
        for part, n, j in zip(parts, counts, source)
    ]
    turn = np.array([[0.8, -0.6], [0.6, 0.8]]) if counts == [1, 1] else np.eye(2)
    fields = (f"({a}*phi1+({b})*phi2)" for a, b in turn)
    potential = "+".join(part.formula.replace("phi", x) for part, x in zip(parts, fields))
    j1, j2 = (source @ turn).round(6)
    words = f"equation=wetterich_two_fields equation.potential='{potential}' {shared} "
    words += f"equation.n_components=[{counts[0]},{counts[1]}] equation.sources=[{j1},{j2}]"
    return words, partial(within_separate_runs, alone, turn)


def within_separate_runs(alone, turn, words, found):
    """Within the run's tolerance, plus the uncertainty of those runs."""
    runs, tolerance = [run(each).metrics for each in alone], problem(words).tolerance
    values, doubts = (
        np.array([[each[key].get(name, [0])[0] for each in runs] for name in RESPONSES], float)
        for key in ("observables", "uncertainties")
    )
    truths = values[0] @ turn, turn.T @ np.diag(values[1]) @ turn
    sizes = np.abs(truths[0]), np.sqrt(np.outer(*[np.diag(truths[1])] * 2))
    return all(
        np.all(abs(found[f"observables/{name}"][0] - truth) <= tolerance[name] * size + doubt.sum())
        for name, truth, size, doubt in zip(RESPONSES, truths, sizes, doubts)
    )


def finite_differences(case, count, rtol):
    """The mean fields of the case in three dimensions, by second-order differences of U in the
    fields, and BDF with the exact sparse Jacobian. It is given a tight window."""
    phi, step = np.linspace(0, 1.0, count, retstep=True)
    x, y = (each.ravel() for each in np.meshgrid(phi, phi, indexing="ij"))
    first = scipy.sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(count, count)).tolil()
    second = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=first.shape).tolil()
    first[0, :2], first[-1, -3:] = 0, [0.5, -2, 1.5]
    second[0, 1], second[-1, -3:] = 2, [1, -2, 1]
    first, second, one = first.tocsr() / step, second.tocsr() / step**2, scipy.sparse.eye(count)
    across = scipy.sparse.diags_array(np.append(0, 1 / phi[1:])) @ first
    across += scipy.sparse.diags_array(1.0 * (phi == 0)) @ second
    pairs = (second, one), (first, first), (one, second), (across, one), (one, across)
    matrices = [scipy.sparse.kron(a, b, "csr") for a, b in pairs]
    n, m = np.array(case["n_components"]) - 1

    def parts(kappa, u):
        h11, h12, h22, g1, g2 = (each @ u for each in matrices)
        a, b, g1, g2 = (kappa**2 + each for each in (h11, h22, g1, g2))
        return a, h12, b, a * b - h12**2, g1, g2, kappa**4 / (6 * np.pi**2)

    def rate(kappa, u):
        a, _, b, determinant, g1, g2, factor = parts(kappa, u)
        return factor * ((a + b) / determinant + n / g1 + m / g2)

    def jacobian(kappa, u):
        a, h, b, determinant, g1, g2, factor = parts(kappa, u)
        radial = np.array([-b * b - h * h, 2 * h * (a + b), -a * a - h * h]) / determinant**2
        slopes = *radial, -n / g1**2, -m / g2**2
        return factor * sum(each.multiply(s[:, None]) for each, s in zip(matrices, slopes)).tocsc()

    start = -0.1 * x**2 - 0.075 * y**2 + x**4 / 8 + y**4 / 6 + 0.1 * x**2 * y**2
    end = scipy.integrate.solve_ivp(
        rate, (1, case["kappa_ir"]), start, "BDF", jac=jacobian, rtol=rtol, atol=rtol / 100
    ).y[:, -1]
    tilted = end - case["source"][0] * x - case["source"][1] * y
    spline = scipy.interpolate.RectBivariateSpline(phi, phi, tilted.reshape(count, -1), kx=5, ky=5)
    return scipy.optimize.fsolve(
        lambda at: [spline.ev(*at, dx=1), spline.ev(*at, dy=1)],
        [x[tilted.argmin()], y[tilted.argmin()]],
    )


def collocation(words):
    return Search(problem(words)).solve().observables["magnetization"][0]


def best_time(function, *arguments):
    times = []
    for _ in range(3):
        start, found = time.perf_counter(), function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), found


def one_grid(posed, count):
    """The grid that a search would take, after its first."""
    for solution in posed.scheme.grids([]):
        solution.solve()
        if posed.scheme.count(solution) == count:
            return solution.observables["magnetization"][0]


def work_and_precision():
    case, rows = MODELS["two_fields"][1], []
    with threadpool_limits(1):
        for count, rtol in (
            (20, 1e-5),
            (40, 1e-5),
            (57, 1e-5),
            (80, 1e-6),
            (113, 1e-6),
            (160, 1e-6),
        ):
            seconds, m = best_time(finite_differences, case, count, rtol)
            rows.append(["finite differences", count**2, worst(m, case["magnetization"]), seconds])
        for count in (20, 28, 40):
            seconds, m = best_time(one_grid, problem(posed_pair(case)), count)
            rows.append(
                ["frgrun, up to this grid", count**2, worst(m, case["magnetization"]), seconds]
            )
    publish("speed_two_fields", "Two fields in d = 3", ["", "nodes", "error of m", "s"], rows)


def two_fields():
    work_and_precision()
    runs = {f"d = {each['dim']}": posed_pair(each) for each in MODELS["two_fields"]}
    runs |= {f"d = 3, sampler.n={n}": f"{runs['d = 3']} sampler.n={n}" for n in (40, 126)}
    runs["kinked"], rows = posed_pair(ROUGH_PAIR), []
    for name, words in runs.items():
        record = fresh_run(words)
        seconds, nodes = record.metrics["seconds"], len(record.datasets["collocation/fields"])
        rows.append([name, nodes, seconds["solve"], seconds["wall"], record.metrics["megabytes"]])
    publish(
        "speed_two_fields_runs", "Whole runs", ["", "nodes", "solve s", "whole s", "peak MB"], rows
    )
