"""The example notebook, and the type hints."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import EXAMPLES, ROOT

NOTEBOOK = EXAMPLES / "tour.ipynb"
SCRIPT = """
from pathlib import Path
import numpy as np
import frgrun

run = frgrun.solve(Path("model.yaml"), temperature=0.1)
scan = frgrun.sweep(frgrun.PotentialModel(m2=1), over={"lam": np.arange(3)}, n_jobs=2)
fit: frgrun.Run = frgrun.tune("quark_meson", vary={"m2": (0, 1)}, until="critical")
errors: np.ndarray = scan.error("pressure") + run["pressure"]
names: int = run.keys()
frgrun.slove
"""


def test_the_notebook_stores_no_outputs():
    assert not any(cell.get("outputs") for cell in json.loads(NOTEBOOK.read_text())["cells"])


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel_and_shows_each_thing_once(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("FRGRUN_PROGRESS", "0")
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # So no kernel or profile of the user's is met.
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbclient.execute(nbformat.read(NOTEBOOK, as_version=4), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in each for each in shown) == 2
    assert sum("magnetization" in each.get("text/html", "") for each in shown) == 2
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert "'m2': 0." in shown[-1]["text/plain"] and not list(folder.iterdir())


@pytest.mark.slow
def test_a_type_checker_reads_the_wheels_hints(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    assert (tmp_path / "site/frgrun/py.typed").exists()
    assert (tmp_path / "site/frgrun/config/blank/kernel/_instance_.yaml").exists()
    (tmp_path / "script.py").write_text(SCRIPT)
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    faulty = [line.split(":")[1] for line in checked.stdout.splitlines() if ": error:" in line]
    assert faulty == ["10", "11"], checked.stdout
