"""Random functional PDEs, as a user would write them, with exact answers at typical fields."""

import re
from dataclasses import dataclass

import numpy as np

from tests.pde import exact

N_FIELDS = 20
LATE = 24  # the relaxation times after which a transient is below 1e-8
POTENTIAL = "m2*phi^2/2 + lam*phi^4/24 + cubic*phi^3/6 + h*phi"
SLOPE = "m2*phi + lam*phi^3/6 + cubic*phi^2/2 + h"


@dataclass(frozen=True)
class Problem:
    """An equation's keys, and what is known at its last time; None where nothing is."""

    kind: str
    keys: dict
    fields: np.ndarray
    values: np.ndarray | None = None
    gradients: np.ndarray | None = None
    growth_rate: float | None = None


def random_problem(seed):
    """A problem of the kind KINDS[seed % len(KINDS)], a third of the time in other units."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    rescaled, units = rng.random() < 1 / 3, 10 ** rng.uniform(-1, 1, 2)
    problem = Problem(kind, *_MAKERS[kind](rng))
    return in_units(problem, *(float(f"{unit:.3g}") for unit in units)) if rescaled else problem


def in_units(problem, field_unit, time_unit):
    """The same problem with its fields multiplied by field_unit and its times by time_unit."""
    natural = {
        "phi": "(phi/field_unit)",
        "dF": "(field_unit*dF)",
        "d2F": "(field_unit^2*d2F)",
        "time": "(time/time_unit)",
    }

    def rewritten(formula):
        if not isinstance(formula, str):
            return formula
        return re.sub(r"\b(phi|dF|d2F|time)\b", lambda name: natural[name[0]], formula)

    keys = problem.keys
    parameters = {name: rewritten(value) for name, value in keys["parameters"].items()}
    keys = keys | {
        "start": rewritten(keys["start"]),
        "rate": f"({rewritten(keys['rate'])})/time_unit",
        "duration": keys["duration"] * time_unit,
        "parameters": {"field_unit": field_unit, "time_unit": time_unit} | parameters,
    }
    gradients = None if problem.gradients is None else problem.gradients / field_unit
    growth_rate = None if problem.growth_rate is None else problem.growth_rate / time_unit
    fields = problem.fields * field_unit
    return Problem(problem.kind, keys, fields, problem.values, gradients, growth_rate)


# Drawing the parameters and the fields


def _number(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def _sometimes(rng, low, high):
    """A number half of the time, and otherwise 0."""
    return _number(rng, low, high) if rng.random() < 0.5 else 0.0


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _lattice(rng, squares=True):
    if squares and rng.random() < 0.3:
        return exact.Lattice(_pick(rng, [4, 4, 4, 5]), 2)
    return exact.Lattice(int(rng.integers(6, 17) if rng.random() < 0.85 else rng.integers(17, 33)))


def _potential(rng, least_lam=1.0, least_m2=-0.5):
    """The parameters of POTENTIAL, which is even half of the time, and its function."""
    m2, lam = _number(rng, least_m2, 1.5), _number(rng, least_lam, 6)
    uneven = rng.random() < 0.5
    cubic, h = (_number(rng, -0.6, 0.6), _number(rng, -0.4, 0.4)) if uneven else (0.0, 0.0)

    def potential(phi):
        return phi * (h + phi * (m2 / 2 + phi * (cubic / 6 + phi * lam / 24)))

    return {"m2": m2, "lam": lam, "cubic": cubic, "h": h}, potential


def _keys(lattice, start, rate, duration, parameters):
    return {
        "n_sites": lattice.n_sites,
        "dim": lattice.dim,
        "start": start,
        "rate": rate,
        "duration": round(float(duration), 3),
        "parameters": parameters,
    }


def _metropolis(rng, lattice, action, step, sweeps=80):
    """Independent fields from exp(-action); a sweep ends with a move of all sites together."""
    fields = np.zeros((N_FIELDS, lattice.volume))
    current = action(fields)
    moves = [*np.eye(lattice.volume), np.full(lattice.volume, lattice.volume**-0.5)]
    for move in moves * sweeps:
        trial = fields + step * rng.normal(size=(N_FIELDS, 1)) * move
        proposed = action(trial)
        accepted = proposed - current < rng.exponential(size=N_FIELDS)
        fields[accepted], current[accepted] = trial[accepted], proposed[accepted]
    return fields


def _ring_fields(rng, lattice, potential, bond=exact.spring, noise=1.0):
    def action(fields):
        return np.sum(potential(fields) + bond(fields, np.roll(fields, -1, 1)), axis=1) / noise

    return _metropolis(rng, lattice, action, 1.3 * np.sqrt(noise))


def _gaussian_fields(rng, lattice, mode_variances):
    return lattice.filter(rng.normal(size=(N_FIELDS, lattice.volume)), np.sqrt(mode_variances))


def _grid_fields(rng, grid, indices):
    """Fields spread evenly over the cells of these grid points."""
    return grid[indices] + (grid[1] - grid[0]) * rng.uniform(-0.5, 0.5, indices.shape)


def _linear_dynamics(rng, lattice, force):
    """A random linear dynamics, its parameters and its generator as a formula under `sum`."""
    parameters = {
        "noise": _number(rng, 0.2, 1.2),
        "damping": _number(rng, 0.3, 1.5),
        "diffusion": _number(rng, 0.2, 1.2),
        "velocity": _sometimes(rng, 0.2, 1.2),
        "force": force,
    }
    direction = int(rng.integers(lattice.dim))
    advection = f"velocity*({_shift('phi', 1, direction)} - phi)"
    generator = f"(diffusion*lap(phi) - damping*phi + {advection} + force)*dF + noise*d2F"
    return exact.LinearDynamics(lattice, **parameters, direction=direction), parameters, generator


def _shift(formula, steps, direction):
    return f"shift({formula}, {steps}, {direction})" if direction else f"shift({formula}, {steps})"


# The kinds: each returns the keys, the fields, and the values, gradients and growth rate it knows


def _polchinski(rng):
    """The Wilson action of a ring, at fields from exp(-F)."""
    lattice = _lattice(rng, squares=False)
    parameters, potential = _potential(rng, least_lam=0.5)
    stiffness, skew = _number(rng, 0.5, 1.5), _sometimes(rng, -0.8, 0.8)
    diffusion, duration = _pick(rng, [0.5, _number(rng, 0.2, 1)]), _number(rng, 0.2, 1.5)

    def bond(here, ahead):
        return stiffness * exact.spring(here, ahead) + skew * np.tanh(here) * np.tanh(ahead) ** 2

    parameters |= {"stiffness": stiffness, "diffusion": diffusion, "V": POTENTIAL}
    start = "sum(stiffness*grad2(phi)/2 + V)"
    if skew:
        parameters["skew"] = skew
        start += " + sum(skew*tanh(phi)*tanh(shift(phi, 1))^2)"
    fields = _ring_fields(rng, lattice, potential, bond)
    fields += np.sqrt(2 * diffusion * duration) * rng.normal(size=fields.shape)
    keys = _keys(lattice, start, "diffusion*sum(d2F - dF^2)", duration, parameters)
    return keys, fields, *exact.polchinski(fields, duration, potential, bond, diffusion)


def _free_vacuum(rng):
    """The free vacuum functional, early or late, at fields from the ground state."""
    lattice, m2, late = _lattice(rng), _number(rng, 0.2, 2), rng.random() < 0.4
    duration = LATE / (2 * np.sqrt(m2)) if late else _number(rng, 0.3, 3)
    rate = "sum(d2F - dF^2)/2 + sum(grad2(phi)/2 + m2*phi^2/2)"
    keys = _keys(lattice, "0", rate, duration, {"m2": m2})
    fields = _gaussian_fields(rng, lattice, 0.5 / np.sqrt(m2 + lattice.momentum_squared()))
    energy = exact.free_energy_per_site(lattice, m2) if late else None
    return keys, fields, *exact.free_vacuum(fields, keys["duration"], lattice, m2), energy


def _linear_quadratic(rng):
    """The cost of holding a field at a target, at fields from the controlled stationary state."""
    lattice, target, duration = _lattice(rng), _sometimes(rng, -1, 1), _number(rng, 0.3, 3)
    dynamics, parameters, generator = _linear_dynamics(rng, lattice, force=0.0)
    costs = {
        "control": _number(rng, 0.2, 1.5),
        "m2": _number(rng, 0.3, 2),
        "stiffness": _sometimes(rng, 0.2, 1),
    }
    final = _sometimes(rng, 0.3, 2)
    # With this force the target is at rest, and the distance from it moves without a force.
    parameters = {"target": target, "final": final} | costs | parameters
    parameters["force"] = "damping*target"
    rate = f"sum({generator} - control*dF^2 + m2*(phi - target)^2/2 + stiffness*grad2(phi)/2)"
    keys = _keys(lattice, "sum(final*(phi - target)^2/2)", rate, duration, parameters)
    frequency, _ = exact.controlled_modes(dynamics, **costs)
    distances = _gaussian_fields(rng, lattice, dynamics.noise / frequency)
    solution = exact.linear_quadratic(distances, duration, dynamics, **costs, final=final)
    return keys, distances + target, *solution


def _ornstein_uhlenbeck(rng):
    """An observable's expectation under a linear dynamics, at fields from its stationary state."""
    lattice, duration = _lattice(rng), _number(rng, 0.2, 1.5)
    dynamics, parameters, generator = _linear_dynamics(rng, lattice, _sometimes(rng, -0.6, 0.6))
    wave_number, phase = _number(rng, 0.5, 2), _sometimes(rng, 0.2, 3)
    direction, decay = int(rng.integers(lattice.dim)), _sometimes(rng, 0.1, 1)
    observables = [
        ("sum(phi^3)", exact.power(3)),
        ("sum(phi^4)", exact.power(4)),
        (f"sum(cos({wave_number}*phi + {phase}))", exact.cosine(wave_number, phase)),
        (f"sum(phi*{_shift('phi', 1, direction)}^2)", exact.skew_pair(direction)),
    ]
    start, observable = _pick(rng, observables)
    rate = f"sum({generator})"
    if decay:
        parameters["decay"] = decay
        rate += " - decay*F"
    fields = _gaussian_fields(rng, lattice, dynamics.noise / dynamics.decay_rates().real)
    fields += dynamics.force / dynamics.damping
    solution = exact.ornstein_uhlenbeck(fields, duration, dynamics, observable, decay)
    return _keys(lattice, start, rate, duration, parameters), fields, *solution


def _manufactured_vacuum(rng):
    """The potential whose ground state is a chosen exp(-F*), at fields from exp(-2 F*)."""
    lattice, energy = _lattice(rng), _number(rng, 0.3, 1.5)
    couplings = {
        "a": _number(rng, 0.8, 2),
        "b": _number(rng, 0, 2),
        "h": _sometimes(rng, -0.4, 0.4),
        "k": _number(rng, 0.2, 0.5),
        "c": _number(rng, 0, 0.6),
        "s": _sometimes(rng, -0.25, 0.25),
    }
    vacuum = exact.ManufacturedVacuum(lattice, **couplings)
    parameters = couplings | {"energy": energy}
    slope = "a*phi + b*phi^3/6 + h*(1 - tanh(phi)^2)"
    curvature = "a + b*phi^2/2 - 2*h*tanh(phi)*(1 - tanh(phi)^2)"
    for direction, axis in enumerate("xy"[: lattice.dim]):
        d, tension, rigidity = (f"{name}_{axis}" for name in ("step", "tension", "rigidity"))
        parameters[d] = f"{_shift('phi', 1, direction)} - phi"
        parameters[tension] = f"k*{d} + c*tanh({d}) + s*(1 - tanh({d})^2)"
        parameters[rigidity] = f"k + (c - 2*s*tanh({d}))*(1 - tanh({d})^2)"
        slope += f" + {_shift(tension, -1, direction)} - {tension}"
        curvature += f" + {_shift(rigidity, -1, direction)} + {rigidity}"
    parameters |= {"slope": slope, "curvature": curvature}
    rate = "sum(d2F - dF^2)/2 + sum((slope^2 - curvature)/2 + energy)"
    keys = _keys(lattice, "0", rate, LATE / vacuum.least_gap(), parameters)
    fields = _metropolis(rng, lattice, lambda fields: 2 * vacuum.values(fields), 0.9, sweeps=40)
    return keys, fields, None, vacuum.gradients(fields), energy


def _stationary_mean(rng):
    """An observable summed over a long relaxation, at fields from exp(-S/noise)."""
    lattice, noise = _lattice(rng, squares=False), _number(rng, 0.4, 1.2)
    parameters, potential = _potential(rng, least_lam=2.0, least_m2=0.1)
    observables = [
        ("phi^2", np.square),
        ("phi^4", lambda phi: phi**4),
        ("cos(phi + 0.5)", lambda phi: np.cos(phi + 0.5)),
        ("phi + phi^2", lambda phi: phi + phi**2),
    ]
    formula, observable = _pick(rng, observables)
    parameters |= {"noise": noise, "dV": SLOPE}
    # The variational relaxation time of sum(phi) is too short: a little in a convex potential,
    # which the margin covers, but several times in a tilted double well.
    relaxation = 1.4 * exact.susceptibility(lattice.n_sites, potential, noise) / noise
    rate = f"sum((lap(phi) - dV)*dF + noise*d2F + {formula})"
    keys = _keys(lattice, "0", rate, LATE * relaxation, parameters)
    mean = exact.stationary_mean(lattice.n_sites, potential, noise, observable)
    return keys, _ring_fields(rng, lattice, potential, noise=noise), None, None, mean


def _uncoupled_sites(rng):
    """Independent anharmonic oscillators, early or late, at fields from the ground state."""
    lattice, late = _lattice(rng), rng.random() < 0.5
    parameters, potential = _potential(rng)
    site = exact.Oscillator(potential)
    duration = LATE / site.gap if late else _number(rng, 0.3, 3)
    keys = _keys(lattice, "0", "sum((d2F - dF^2)/2 + V)", duration, parameters | {"V": POTENTIAL})
    cells = rng.choice(len(site.grid), (N_FIELDS, lattice.volume), p=site.states[:, 0] ** 2)
    fields = _grid_fields(rng, site.grid, cells)
    return keys, fields, *site.solution(fields, keys["duration"]), site.energy if late else None


def _three_sites(rng):
    """The energy of three coupled anharmonic oscillators, with fields from their ground state."""
    parameters, potential = _potential(rng, least_lam=2.0)
    ring = exact.ThreeSites(potential)
    rate = "sum(d2F - dF^2)/2 + sum(grad2(phi)/2 + V)"
    keys = _keys(exact.Lattice(3), "0", rate, LATE / ring.gap, parameters | {"V": POTENTIAL})
    cells = rng.choice(ring.density.size, N_FIELDS, p=ring.density.ravel())
    indices = np.column_stack(np.unravel_index(cells, ring.density.shape))
    return keys, _grid_fields(rng, ring.grid, indices), None, None, ring.energy


_MAKERS = {
    "polchinski": _polchinski,
    "free_vacuum": _free_vacuum,
    "linear_quadratic": _linear_quadratic,
    "ornstein_uhlenbeck": _ornstein_uhlenbeck,
    "manufactured_vacuum": _manufactured_vacuum,
    "stationary_mean": _stationary_mean,
    "uncoupled_sites": _uncoupled_sites,
    "three_sites": _three_sites,
}
KINDS = tuple(_MAKERS)
