"""Bad input is refused with one message, before any work is done."""

import itertools

import pytest

from frgrun.config import CONFIGS
from frgrun.config.limits import available_bytes
from frgrun.errors import ConfigError
from tests.support import problem

BAD = {
    "equation.lamda=2": "Did you mean 'equation.lam'",
    "equaton=wetterich_lattice": "Did you mean 'equation'",
    "kernel=matrn": "Did you mean 'matern'",
    "+kernel.lenght=2 kernel=rbf": "Did you mean 'length'",
    "+sed=1": "Did you mean 'seed'",
    "references=[lap]": "Did you mean 'lpa'",
    "references=lpa": "references = 'lpa'.*list",
    "equation.m2=abc": "equation.m2 = 'abc'.*number",
    "equation.m2=nan": "equation.m2 = nan.*finite",
    "equation.m2=true": "equation.m2 = True",
    "equation.m2=1,5": "--multirun",
    "equation.n_sites=2.5": "equation.n_sites.*integer",
    "equation.dim=4": "equation.dim.*at most 3",
    "sampler.n=-5": "sampler.n = -5",
    "seed=-1": "seed = -1",
    "plots=maybe": "plots",
    "kernel.nugget=-1e-3": "kernel.nugget.*greater than or equal to 0",
    "flow.kappa_ir=100": "flow.kappa_uv and flow.kappa_ir are equal",
    "flow.kappa_ir=-1": "flow.kappa_ir",
    "flow=3": "flow",
    "equation.lam=-1": "equation.lam.*unbounded below",
    "equation.potential=max(phi,1)": "formula twice",
    "equation.parameters.g=nan": "equation.parameters.g = nan: it should be a number",
    "equation.parameters.g=[1]": r"equation.parameters.g = \[1\]: .* inf or a formula",
    "equation.sources=[1,a]": "equation.sources.1 = 'a': it should be a valid number",
    "equation.potential=phi^4+phi": "kernel=matern does not assume",
    "kernel=matern equation.potential=phi^4+phi equation.n_components=2": "must be even",
    "kernel=matern solver=predictor_projector": "solver=lsoda",
    "features=fourier": "features=lattice",
    "features.n_sites=8": "equation.n_sites",
    "sampler=iid_gaussian": "sampler=constant_grid",
    "equation.dim=2 references=[transfer_matrix]": r"references=\[lpa,monte_carlo\]",
    "equation=wetterich_gaussian kernel=rbf": "kernel=quadratic",
    "equation=wetterich_zero_dim equation.case=I equation.potential=phi^2": "Give one",
    "tolerance.gamma2=1": "tolerance.gamma2",
    "sampler.n=1000000000": r"needs about \S+ GB",
    "equation=polchinski_gaussian sampler.n=1000000000": r"needs about \S+ GB",
    "equation=wetterich_continuum features.p_max=1000000000": r"needs about \S+ GB",
    "kernel=matern equation.dim=3 equation.n_sites=100000": r"needs about \S+ GB",
    "flow.n_scales=10000000000": r"needs about \S+ GB",
    "kernel._target_=os.system": "subclass",
    "evalute": "Did you mean 'evaluate'",
    "--multrun": "unrecognized",
}


@pytest.mark.parametrize(("words", "message"), BAD.items(), ids=BAD)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, tmp_path, words, message):
    code, out, err = cli(*words.split())
    assert (code, out) == (2, "")
    assert err.startswith("error: ") and err.count("\n") == 1 and "--traceback" not in err
    with pytest.raises(ConfigError, match=message):
        raise ConfigError(err)
    assert not list(tmp_path.iterdir())


def test_a_traceback_comes_on_request(cli):
    with pytest.raises(ConfigError):
        cli("seed=-1", "--traceback")


def choices(group):
    return [path.stem for path in sorted((CONFIGS / group).glob("*.yaml"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "equation", [f"wetterich_{e}" for e in ("lattice_fields", "zero_dim", "continuum", "gaussian")]
)
@pytest.mark.every_second(start=1)
def test_each_choice_is_built_or_refused_with_one_that_fits(equation):
    groups = ("kernel", "features", "sampler", "solver")
    built = set()
    for group, choice in itertools.chain(*([(g, c) for c in choices(g)] for g in groups)):
        try:
            problem(f"equation={equation} {group}={choice}")
            built.add(group)
        except ConfigError as error:
            assert group in str(error) and any(other in str(error) for other in choices(group))
    assert built == set(groups)


def test_the_command_line_wins_and_presets_stay_with_their_kernel():
    assert (problem("").sampler.n, problem("sampler.n=100").sampler.n) == (800, 100)
    accurate = problem("kernel=matern")
    assert (accurate.sampler.n, type(accurate.solver).__name__) == (None, "Lsoda")


def test_a_count_may_be_written_as_a_float():
    posed = problem("kernel=matern equation.n_components=2.0 equation.n_sites=8.0 sampler.n=1e2")
    assert repr(
        (posed.equation.n_components, posed.equation.features.n_sites, posed.sampler.n)
    ) == ("(2, 8, 100)")


@pytest.mark.parametrize(
    ("entry", "limited"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("3:cpu:/\n4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_is_that_of_the_jobs_cgroup(tmp_path, entry, limited):
    files = {"proc/self/cgroup": entry, f"sys/fs/cgroup/{limited}": "400000000\n"}
    for name, text in (files | {"sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_bytes(tmp_path) == 4e8
