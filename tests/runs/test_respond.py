"""Mean fields and correlators of stored runs."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import frgrun
from frgrun.engine import response
from tests.support import DATA

quiet = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
strict = pytest.mark.filterwarnings("error::frgrun.errors.AccuracyWarning")
LATTICES = ["paper", "matern", "bmw", "fields", "cluster", "zero_dim"]


@pytest.fixture(scope="module")
def stored():
    return {path.stem: frgrun.load(path) for path in (DATA / "format_1").glob("*.h5")}


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("kind", [*LATTICES, "continuum", "gaussian", "infinite"])
@settings(max_examples=3)
@given(st.integers(0, 2**32))
@pytest.mark.every_second(start=1)
def test_the_correlator_is_the_change_of_the_response(stored, kind, seed):
    run = stored[kind]
    source, push = np.random.default_rng(seed).uniform(0.02, 0.1, (2, run.n_coordinates))
    fields = run.respond([source, source + 1e-4 * push, source - 1e-4 * push])
    assert run.gradient(fields[0])[0] == pytest.approx(source, abs=1e-7)
    change = (fields[1] - fields[2]) / 2e-4
    assert run.correlator(fields[0])[0] @ push == pytest.approx(change, rel=2e-3, abs=1e-5)


@strict
@pytest.mark.parametrize("kind", ["matern", "bmw", "cluster"])
def test_constant_sources_give_m_and_chi(stored, kind):
    run = stored[kind]
    fields = run.respond(np.outer(run["observables/source"], np.ones(run.n_coordinates)))
    assert fields[:, 1] == pytest.approx(run["observables/magnetization"], rel=1e-6)
    chi = run.correlator(fields)[:, 0].sum(axis=1)
    assert chi == pytest.approx(run["observables/susceptibility"], rel=1e-6)


@pytest.mark.slow_but_first
@quiet
@pytest.mark.parametrize("n_points", [3, 8])
def test_the_free_field_on_samples(cli, tmp_path, n_points):
    words = "equation=wetterich_gaussian features=pointwise features.p_max=1 sampler.n=40 test.n=5"
    run = frgrun.run(
        *words.split(), f"features.n_points={n_points}", "plots=false", directory="run"
    )
    wave = np.cos(2 * np.pi * np.arange(n_points) / n_points)
    source, exact = 0.01 * (1 + wave), 10 * (1 + wave / (1 + 4 * np.pi**2))
    assert run.respond(source / n_points)[0] == pytest.approx(exact, rel=1e-5)
    assert run.correlator(exact)[0] @ source / n_points == pytest.approx(exact, rel=1e-5)
    np.savetxt("source.txt", [source])
    out = cli("evaluate", "run", "source.txt", "--respond", "--samples")[1]
    assert np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1) == pytest.approx(exact, rel=1e-5)
    if n_points > 3:
        with pytest.warns(frgrun.AccuracyWarning, match="modes above"):
            run.respond(1e-3 * np.eye(n_points)[0])


def test_a_lattice_too_large_for_its_hessian(stored, monkeypatch):
    sources = [[0.4, -0.2, 0.1, 0.3], [0, 0, 0, 0]]
    dense = stored["matern"].respond(sources)
    monkeypatch.setattr(response, "_DENSE", 2)
    assert stored["matern"].respond(sources) == pytest.approx(dense, abs=1e-8)
    monkeypatch.setattr("frgrun.runs.stored.available_bytes", lambda: 100)
    with pytest.raises(frgrun.FrgrunError, match="memory"):
        stored["matern"].correlator(dense)


def test_of_several_minima_the_lowest_is_given(stored):
    """At the first scale Gamma is the bare action, with its wells at phi^2 = 3."""
    run, sources = stored["matern"], np.outer([0, -0.01], np.ones(4))
    with pytest.warns(frgrun.AccuracyWarning, match="several stable"):
        tied, tilted = run.respond(sources, run.kappa[0])
    assert tied == pytest.approx(np.sqrt(3)) and tilted == pytest.approx(
        -np.sqrt(3) - 0.01, abs=1e-3
    )
    with pytest.warns(frgrun.AccuracyWarning, match="not positive"):
        assert run.correlator(np.zeros(4), run.kappa[0])[0, 0].sum() == pytest.approx(-2)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", ["matern", "fields", "cluster"])
def test_a_strong_source_is_warned_of(stored, kind):
    run = stored[kind]
    with pytest.warns(frgrun.AccuracyWarning, match=r"1 of 2 sources \(number 2\) lie outside"):
        run.respond(np.outer([0.1, 200], np.eye(run.n_coordinates)[0]))


@pytest.mark.parametrize(
    ("kind", "sources", "message"),
    [
        ("polchinski", np.full(5, 0.1), "no stable response"),
        ("cluster", np.full(9, 1e300), "no stable response"),
        ("cluster", np.zeros(4), r"Sources must have the shape \(n, 9\)"),
        ("cluster", np.full(9, np.inf), "Source 1 holds NaN"),
    ],
)
def test_sources_without_a_response(stored, kind, sources, message):
    with pytest.raises(frgrun.FrgrunError, match=message):
        stored[kind].respond(sources)


@quiet
def test_the_command(cli, stored):
    run, sources = stored["cluster"], np.outer([0.1, 60], np.linspace(-1, 1, 9))
    np.save("sources.npy", sources.reshape(2, 3, 3))
    code, out, err = cli("evaluate", run.path, "sources.npy", "--respond")
    assert code == 0 and out.startswith("phi_0,phi_1,") and "(number 2) lie outside" in err
    assert np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1) == pytest.approx(
        run.respond(sources)
    )
    np.savetxt("five.txt", [np.ones(5)])
    code, out, err = cli("evaluate", stored["polchinski"].path, "five.txt", "--respond")
    assert (code, out) == (2, "") and "no stable response" in err
