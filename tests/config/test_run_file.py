"""`frgrun my_run.yaml` gives the config that the same words on the command line give."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

import frgrun
from frgrun.config import CONFIGS, GROUPS
from frgrun.config.request import Request
from frgrun.config.run_file import unfolded
from frgrun.errors import FrgrunError
from frgrun.inputs.ranges import expand
from frgrun.runs.launch import prepared
from tests.support import config, read_metrics, slow

WORDS = "kernel=matern kernel.nu=2.5 equation.m2=-0.5 equation.n_sites=4"


def from_file(path, *overrides):
    return config(unfolded(Request([str(path), *overrides])))


@pytest.mark.parametrize(
    "text",
    [
        "kernel: matern\nkernel.nu: 2.5\nequation:\n  m2: -.5\n  n_sites: 4\n",
        "equation.m2: -5e-1\nequation.n_sites: 4\nkernel: {name: matern, nu: 2.5}\n",
        "equation: wetterich_lattice\nequation.m2: -0.5\nequation.n_sites: 4\n"
        "kernel:\n  name: matern\n  nu: 2.5\n",
        "defaults: [config, override kernel: matern, _self_]\nkernel: {nu: 2.5}\n"
        "equation: {m2: -0.5, n_sites: 4}\n",
    ],
)
def test_ways_to_write_it(tmp_path, text):
    (path := tmp_path / "my run.yml").write_text(text, encoding="utf-16")
    assert from_file(path) == config(WORDS)
    assert from_file(path, "equation.m2=2") == config(f"{WORDS} equation.m2=2")


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.floats(allow_nan=False, allow_infinity=False), st.text("abc*/+-(),<'\" ^=[]:{", min_size=1)
)
def test_values_arrive_unchanged(tmp_path_factory, number, text):
    entries = {
        "m2": number,
        "potential": f"p{text}p",
        "parameters": {"g": number},
        "sources": [number],
    }
    YAML().dump({"equation": entries}, path := tmp_path_factory.getbasetemp() / "values.yaml")
    found = from_file(path)["equation"]
    assert found.pop("potential").split() == entries.pop("potential").split()
    assert {key: found[key] for key in entries} == entries


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kernel: materm", "Did you mean 'matern'"),
        ("equation: {mass: 1}", "equation.mass is not a key"),
        ("equation: {rate: d2U}", "It belongs to equation=functional_flow or potential_flow or"),
        ("kernel: MATERN", "Did you mean 'matern'"),
        ("```yaml\nkernel: matern\n```", "Remove the ``` lines"),
        ("m2: 1", "m2 is not a key"),
        ("kernel:", "needs a name"),
        ("equation.m2: 1\nequation: {m2: 2}", "twice"),
        ("equation:\n  - m2: 1", "needs a name"),
        ("equation: {m2: '1,5'}", "equation.m2"),
        ("kernel=matern", "one mapping"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, text, message):
    (tmp_path / "run.yaml").write_text(text)
    code, _, err = cli("run.yaml")
    assert code == 2 and message in err


def test_a_missing_file(cli):
    assert "Cannot read none.yaml" in cli("none.yaml")[2]


@pytest.mark.slow
def test_a_file_named_config_runs_and_can_be_repeated(cli, tmp_path):
    text = "kernel: matern\nplots: no\nreferences: [exact]\n"
    text += "equation: {n_sites: 2, sources: 'linspace(0, 1, 3)'}"
    (tmp_path / "config.yaml").write_text(text)
    assert frgrun.run("config.yaml", directory="a")["observables/source"].tolist() == [0, 0.5, 1]
    (tmp_path / "config.yaml").unlink()
    assert cli("repeat", "a", "equation.n_sites=3", "--out", "b")[0] == 0
    assert read_metrics("b")["model"]["parameters"]["n_sites"] == 3


@pytest.mark.parametrize("values", ["0,1", "[0, 1]", "range(0,2)"])
def test_a_sweep_in_a_file(tmp_path, values):
    text = f"hydra:\n  sweeper:\n    params:\n      equation.m2: {values}\n"
    (path := tmp_path / "sweep.yaml").write_text(text)
    swept, mode = unfolded(Request([str(path)])).overrides
    assert swept in ("equation.m2=0,1", "equation.m2=range(0,2)") and mode == "hydra.mode=MULTIRUN"


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("linspace(-1, 1, 5)", [-1, -0.5, 0, 0.5, 1]),
        ("geomspace(1e-3,10,5)", [1e-3, 1e-2, 0.1, 1, 10]),
        ("logspace(-2,0,3)", [0.01, 0.1, 1]),
        ("range(0, 0.3, 0.1)", [0, 0.1, 0.2]),
        (0.5, [0.5]),
    ],
)
def test_ranges(text, numbers):
    assert expand(text) == numbers


@pytest.mark.parametrize("text", ["linspace(0,1)", "geomspace(0,1,3)", "linspace(0,1,2.5)", "a"])
def test_bad_ranges(text):
    with pytest.raises(FrgrunError, match=r"equation\.sources"):
        frgrun.run(f"equation.sources={text}")


@pytest.mark.slow
def test_a_sweep_over_lists(cli, tmp_path):
    (tmp_path / "sweep.yaml").write_text(
        "kernel: matern\nplots: no\nreferences: []\nequation.n_sites: 1\nhydra:\n"
        "  sweep.dir: '010'\n  sweeper.params:\n    equation.sources: [[0.1,0.2],[0.3,0.4]]\n"
    )
    assert cli("sweep.yaml")[0] == 0
    swept = [read_metrics(f"010/{job}")["observables"]["source"] for job in (0, 1)]
    assert swept == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize("top", ["", slow("defaults: [config, _self_]\n")])
@pytest.mark.parametrize(
    "written", ['"007"', "007", "'1e3'", "1.10", "no", "12", "2026-01-02", "'a  b\\'", "it's"]
)
def test_a_folder_is_named_as_written(tmp_path, top, written):
    (path := tmp_path / "run.yaml").write_text(f"{top}hydra:\n  run:\n    dir: {written}\n")
    assert str(prepared(unfolded(Request([str(path)])))[1]) == written.strip("'\"")


def test_quotes_make_text_only_where_a_key_takes_text(tmp_path):
    (path := tmp_path / "run.yaml").write_text(
        "equation: {name: potential_flow, rate: '0', m2: '.5', sources: ['1e-2'], parameters: "
        "{g: '2'}}\nflow.kappa_uv: '3'\noverwrite: 'no'"
    )
    words = "equation=potential_flow equation.rate=0 equation.m2=0.5 equation.sources=[0.01]"
    assert from_file(path) == config(f"{words} equation.parameters.g=2 flow.kappa_uv=3")


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("name", ["", "''", "' '", "two words", "Größe", "[a]"])
@pytest.mark.parametrize("form", ["{}: {}", "{}:\n  name: {}"])
def test_a_name_that_is_none_gets_the_list(tmp_path, group, name, form):
    (tmp_path / group).mkdir()
    (tmp_path / group / "mine.yml").touch()
    (path := tmp_path / "run.yaml").write_text(form.format(group, name), encoding="utf-8")
    with pytest.raises(FrgrunError, match=rf"run\.yaml: {group}") as error:
        unfolded(Request([str(path)]))
    listed = str(error.value).partition("Allowed: ")[2].partition(".")[0].split(", ")
    assert set(listed) == {"mine", *(each.stem for each in (CONFIGS / group).iterdir())}


def test_a_bad_name_on_the_command_line_or_overridden_by_it(cli, tmp_path):
    assert "needs a name. Allowed: fixed_point" in cli("equation=")[2]
    assert "Did you mean 'potential_flow'" in cli("equation=potential flow")[2]
    (path := tmp_path / "run.yaml").write_text("kernel:\n  name:\n")
    assert from_file(path, "kernel=matern") == config("kernel=matern")
