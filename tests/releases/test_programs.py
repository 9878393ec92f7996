"""Programs written for each release still work. README.md says how to add to them."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import FRGRUN, ROOT

HERE = Path(__file__).parent
PROGRAMS = sorted(path for path in HERE.glob("*.*.*/*") if path.suffix in (".py", ".sh"))
INTERPRETERS = {".py": [sys.executable], ".sh": ["bash", "-euxo", "pipefail"]}


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_program_for_an_earlier_release(program, tmp_path):
    folder = shutil.copytree(program.parent, tmp_path / "work")
    (tmp_path / "bin").mkdir()
    for name, words in {"frgrun": FRGRUN, "python": [sys.executable]}.items():
        (tmp_path / "bin" / name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        (tmp_path / "bin" / name).chmod(0o755)
    environment = os.environ | {
        "PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": os.environ.get("FRGRUN_CHECKOUT", str(ROOT)),
    }
    result = subprocess.run(
        [*INTERPRETERS[program.suffix], program.name], cwd=folder, env=environment,
        capture_output=True, text=True, timeout=600,
    )  # fmt: skip
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-3000:]
