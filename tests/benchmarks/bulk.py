"""Seeded random flows in infinite volume, as command lines."""

from tests.benchmarks import potentials
from tests.support import EXAMPLES, problem


def kinked(rng):
    """Only upwards: a concave kink lies beyond the pole of any finite cutoff."""
    kink = f"{rng.uniform(0.1, 2):.3f}*(abs(abs(x)-{rng.uniform(0.3, 2.5):.3f})+abs(x))"
    return f"{rng.uniform(-0.5, 0.5):.3f}*x^2+0.1*x^4+{kink}"


FAMILIES = (*potentials.FAMILIES[:-1], kinked)


def scalar(rng, case):
    """The cutoff lies above the potential's instability, and its field has the cutoff's scale."""
    even = case.family not in ("asymmetric", "wells")
    n = rng.choice([1, 1, 2, 4, 1.5, 12]) if even else 1
    instability = problem(f"kernel=matern {case.words}").equation.bare.instability
    cutoff = max(instability, case.scale**-2) ** 0.5 * rng.uniform(1.2, 4)
    temperature = rng.choice(["null", "null", "0", f"{cutoff * rng.uniform(0.02, 0.3):.3g}"])
    dim = round(rng.uniform(1, 4 if temperature == "null" else 3), 1)
    strength = f"regulator.strength={rng.uniform(1, 5):.2g}"
    regulator = rng.choice(["", strength, f"regulator=exponential {strength}"])
    # With many wells, a quadrature over momenta takes minutes, and finite volumes far longer.
    shallow = case.family in ("polynomial", "asymmetric") and instability * case.scale**2 < 2
    regulator = regulator if shallow else ""
    return (
        f"equation=wetterich_infinite {case.with_sources} flow.kappa_uv={cutoff:.3g} {regulator} "
        f"equation.dim={dim} equation.n_components={n} equation.temperature={temperature}"
    )


def quarks(rng):
    """Couplings within a few tenths of the usual ones, and half of the points cold and dense."""
    cold = rng.random() < 0.5
    values = {
        "temperature": rng.uniform(*((0.004, 0.03) if cold else (0, 0.25))),
        "mu": rng.uniform(0.24 * cold, 0.36),
        "yukawa": rng.uniform(3.0, 3.5),
        "m2": rng.uniform(0.55, 0.68),
        "lam": rng.uniform(6, 24),
    }
    keys = " ".join(f"equation.{key}={value:.4g}" for key, value in values.items())
    return f"equation=quark_meson {keys} equation.sources=[{10 ** rng.uniform(-3.5, -2.3):.3g}]"


def gross_neveu(rng):
    values = {"N": rng.choice([2, 4, 16]), "T": rng.uniform(0.03, 0.7), "mu": rng.uniform(0, 0.8)}
    keys = " ".join(f"equation.parameters.{key}={value:.3g}" for key, value in values.items())
    scales = f"flow.kappa_uv=1e{rng.integers(2, 5)} flow.kappa_ir=1e-{rng.integers(1, 4)}"
    return f"{EXAMPLES / 'gross_neveu.yaml'} {keys} {scales} equation.sources=[0.01,0.1,1]"
