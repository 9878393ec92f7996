import csv
import io
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import frgrun
from tests.support import DATA, FRGRUN, SMALL, read_metrics


def test_help_lists_the_choices_without_jax():
    script = "import sys; from frgrun.cli.main import main; main(['--help']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert all(word in out for word in ("wetterich_lattice_bmw", "predictor_projector", "Examples"))
    assert not {"jax", "numpy"} & set(out.splitlines()[-1].split())


def test_a_run_prints_its_results_and_files_and_nothing_else(cli, tmp_path):
    code, out, err = cli(*SMALL["matern"].split())
    (folder,) = tmp_path.glob("outputs/*/*")
    assert (code, err) == (0, "")
    assert "against transfer_matrix" in out and "against lpa" in out and folder.name in out
    assert {p.name for p in folder.iterdir()} == {
        "run.h5",
        "metrics.json",
        "observables.csv",
        "figure.png",
        "figure.pdf",
        "frgrun.log",
    }


@pytest.mark.slow
def test_progress_shows_on_a_terminal(tmp_path, monkeypatch):
    monkeypatch.delenv("FRGRUN_PROGRESS")
    reader, writer = pty.openpty()
    process = subprocess.Popen(
        [*FRGRUN, *SMALL["matern"].split(), "references=[exact]", "plots=false"],
        cwd=tmp_path,
        stderr=writer,
    )
    os.close(writer)
    shown = b""
    with suppress(OSError):  # Raised when the process closes its end.
        while chunk := os.read(reader, 4096):
            shown += chunk
    assert process.wait() == 0 and b"kappa = " in shown and b"%|" in shown


@pytest.mark.slow
def test_a_pole_at_the_start(cli):
    words = "equation=wetterich_continuum flow.kappa_uv=1 flow.kappa_ir=0.5 sampler.n=64"
    code, _, err = cli(*words.split(), "hydra.run.dir=run")
    message = read_metrics("run")["message"]
    assert code == 1 and message in err
    assert "kappa = 1:" in message and "pole" in message and "Raise flow.kappa_uv" in message
    assert frgrun.load("run").kappa.tolist() == [1.0]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", ["polchinski", "paper", "continuum"])
def test_a_run_is_repeated_exactly_from_its_file(cli, small_run, kind):
    first = small_run(kind)
    assert cli("repeat", first.path, "--out", "again")[0] == 0
    assert np.array_equal(frgrun.load("again")["test/values"], first["test/values"])


def table(text):
    header, *rows = csv.reader(io.StringIO(text))
    return header, np.array(rows, dtype=float)


def test_evaluate(cli, small_run, tmp_path):
    run, fields = small_run("matern"), np.array([[0.5, 1, 0.25, 0], [1, 1, 1, 1]])
    (tmp_path / "fields.csv").write_text("a;b;c;d\n0,5;1;0,25;0\n1;1;1;1\n", encoding="utf-16")
    code, out, err = cli("evaluate", run.path.parent, "fields.csv", "--kappa", "2", "--gradient")
    header, rows = table(out)
    assert (code, header[:3]) == (0, ["value", "std", "gradient_0"])
    assert err.count("warning:") == err.count("(number 1) rest on the LPA ansatz") == 2
    assert np.array_equal(
        rows, np.column_stack([run(fields, 2), run.std(fields), run.gradient(fields, 2)])
    )

    np.save("far.npy", fields * [[1], [50]])
    assert "1 of 2 fields (number 2) lie outside" in cli("evaluate", run.path, "far.npy")[2]
    np.save("short.npy", fields[:, :3])
    assert "4 sites" in cli("evaluate", run.path, "short.npy")[2]


@pytest.mark.parametrize(("n_points", "flags"), [(3, ["--samples"]), (8, []), (101, [])])
def test_evaluate_takes_continuum_samples_on_any_grid(cli, small_run, n_points, flags):
    run, x = small_run("continuum"), np.arange(n_points) / n_points
    np.savetxt("samples.txt", [1 + 0.2 * np.sqrt(2) * np.sin(2 * np.pi * x)])
    rows = table(cli("evaluate", run.path, "samples.txt", *flags)[1])[1]
    assert rows[0, 0] == pytest.approx(run([1, 0, 0.2])[0])


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", [k for k in SMALL if k not in ("gaussian", "matern")])
@pytest.mark.every_second(start=0)
def test_report_needs_only_the_file(cli, tmp_path, kind):
    code, out, _ = cli("report", DATA / "format_1" / f"{kind}.h5", "--out", ".")
    assert code == 0 and "against" in out
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "figure.png").stat().st_size > 30_000
    assert "own estimate" in (tmp_path / "table.md").read_text()


def test_an_index_is_never_a_site(cli, small_run, tmp_path):
    (tmp_path / "fields.csv").write_text(",a,b,c\n0,-0.5,0.75,1.5\n")
    code, _, err = cli("evaluate", small_run("matern").path, "fields.csv")
    assert code == 2 and "3 columns" in err


@pytest.mark.parametrize("layout", ["column", "npy", "x phi", "unnamed x", "closed", "two"])
def test_a_profile_down_a_column_is_one_field(cli, small_run, layout):
    run, x = small_run("continuum"), np.arange(16 + (layout == "closed")) / 16
    phi, name = 1 + 0.2 * np.sqrt(2) * np.sin(2 * np.pi * x), "profile.txt"
    if layout == "npy":
        np.save(name := "profile.npy", phi)
    else:
        columns = {"column": [phi], "two": [x, phi, phi]}.get(layout, [x, phi])
        header = {"x phi": "x phi", "two": "x first second"}.get(layout, "")
        np.savetxt(name, np.transpose(columns), header=header, comments="")
    rows = table(cli("evaluate", run.path, name)[1])[1]
    assert rows[:, 0] == pytest.approx([run([1, 0, 0.2])[0]] * (1 + (layout == "two")))


def test_a_profile_on_another_grid_is_refused(cli, small_run):
    np.savetxt("profile.txt", np.transpose([np.linspace(0, 6, 9), np.ones(9)]))
    code, _, err = cli("evaluate", small_run("continuum").path, "profile.txt")
    assert code == 2 and "looks like positions" in err
