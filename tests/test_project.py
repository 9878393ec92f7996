"""The manual's commands, the wheel, and the direction of imports."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_HERE = [page for page in PAGES if page.name != "tutorial.md"]  # That has its own test.

SHRUNK = {
    "equation=wetterich_lattice_bmw": "equation.n_sites=4",
    "equation=wetterich_lattice_fields": "sampler.n=100 references=[]",
    "equation.thermodynamics=true": "equation.yukawa=0 equation.lam=0",
    "de4 equation.optimise=true": "equation.optimise=false",
    "two_fields": "sampler.n=24 flow.n_scales=2",
    "kernel=cluster": "kernel.degree=4 kernel.reach=2",
    "vacuum.yaml": "equation.n_sites=3 sampler.n=100",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in RUN_HERE if blocks(p, "console")], ids=lambda p: p.name
)
def test_the_documented_commands(cli, tmp_path, page):
    shutil.copytree(EXAMPLES, tmp_path / "docs" / "examples")
    for line in "".join(blocks(page, "console")).splitlines():
        if line.startswith("$ frgrun"):
            words = shlex.split(line, comments=True)[2:]
            if words[0] not in ("evaluate", "report", "repeat"):
                smaller = " ".join(extra for key, extra in SHRUNK.items() if key in line)
                words += [*smaller.split(), "plots=false"]
            code, out, err = cli(*words)
            assert code == 0 and out, f"{line}\n{err}"


@pytest.mark.slow
def test_the_documented_python(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for page in RUN_HERE:
        for block in blocks(page, "python"):
            exec(block, {})
    assert "susceptibility" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_and_make_targets_exist(page):
    text, makefile = page.read_text(), (ROOT / "Makefile").read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for target in re.findall(r"`make ([\w-]+)", text):
        assert re.search(rf"^[\w -]*\b{target}\b[\w -]*:", makefile, re.MULTILINE), target


@pytest.mark.slow
def test_a_wheel_runs_from_an_unrelated_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    script = "import frgrun; frgrun.run('kernel=matern', 'plots=false'); print(frgrun.__file__)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert where.startswith(str(tmp_path)) and list(tmp_path.glob("outputs/*/*/run.h5"))


def test_imports_run_down_the_documented_layers():
    layers = (ROOT / "docs/architecture.md").read_text().partition("## Adding")[0]
    rows = re.findall(r"^\| \w+ \| (`.*?) \|", layers, re.MULTILINE)
    layer = {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)/?`", row)}
    for path in (ROOT / "frgrun").rglob("*.py"):
        home = path.relative_to(ROOT / "frgrun").parts[0].removesuffix(".py")
        if home.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("frgrun"):
                inside = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(layer[name] >= layer[home] for name in inside), (path, node.module)
                if path.parent.name == "references":
                    assert not {"kernels", "solvers", "engine"} & set(inside)
