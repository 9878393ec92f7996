"""Messages and help fit in 100 columns on a terminal; a program gets each message on one line."""

import sys

import pytest

from frgrun.results.terminal import fill
from tests.support import SMALL, read_metrics


def as_terminal(monkeypatch):
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)


def widest(text):
    return max(map(len, text.splitlines()))


def test_an_error_is_wrapped_only_on_a_terminal(cli, monkeypatch):
    _, _, piped = cli("equation=typo")
    as_terminal(monkeypatch)
    _, _, shown = cli("equation=typo")
    assert piped.count("\n") == 1 and widest(piped) > 100 >= widest(shown)
    assert shown.startswith("error: ") and shown.split() == piped.split()


@pytest.mark.slow
def test_a_warning_is_wrapped_on_a_terminal_and_whole_in_the_files(cli, monkeypatch, tmp_path):
    warning = "This doubt is a long one. " * 7 + "Take care."
    monkeypatch.setattr("frgrun.checks.comparison.Comparison.warnings", lambda self: [warning])
    words = [*SMALL["matern"].split(), "references=[exact]", "plots=false"]
    assert f"warning: {warning}\n" in cli(*words, "hydra.run.dir=piped")[2]
    as_terminal(monkeypatch)
    for shown in (cli(*words, "hydra.run.dir=run")[2], cli("report", "run")[1]):
        assert widest(shown) <= 100 and warning in " ".join(shown.split())
    assert warning in read_metrics(tmp_path / "run")["warnings"]
    assert warning in (tmp_path / "run/frgrun.log").read_text()


def test_a_long_formula_stays_above_its_caret(cli, monkeypatch):
    formula = "phi**2 + " * 12 + "typo"
    as_terminal(monkeypatch)
    _, _, shown = cli(f"equation.potential={formula}")
    assert f"\n    {formula}\n    {' ' * formula.index('typo')}^" in shown


@pytest.mark.parametrize(
    "whole",
    [
        "--config-dir",
        "kappa = 0.5",
        "equation.sources=[0.1, 0.2]",
        """equation.potential='"phi**2/2 + phi**4"'""",
        "/home/My Runs/first-try/run.h5",
        "outputs/" + "long-name/" * 12,
    ],
)
def test_no_line_breaks_inside_a_word_a_setting_or_a_path(whole):
    for before in range(70, 100):
        assert whole in fill(f"{'x' * before} {whole} and so on", indent=2)


@pytest.mark.parametrize("command", ["", "evaluate", "report", "repeat", "tune"])
def test_help_fits_in_100_columns_on_a_wider_terminal(cli, capsys, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    try:
        out = cli(*command.split(), "--help")[1]
    except SystemExit:  # argparse exits after a subcommand's help.
        out = capsys.readouterr().out
    assert "--traceback" in out and widest(out) <= 100


def test_help_lists_the_users_own_choices(cli, tmp_path):
    (kernels := tmp_path / "mine/kernel").mkdir(parents=True)
    (kernels / "wide.yml").write_text("# @package _global_\n#\n#A wide one\n", encoding="utf-16")
    (kernels / "bare.yaml").write_text("length: 1\n")
    (kernels / "rbf.yaml").write_text("# " + "mine " * 30)
    (kernels / "notes.txt").write_text("# no choice")
    code, out, _ = cli("--help", "--config-dir", "mine")
    listed = " ".join(out.partition("  kernel=\n")[2].partition("  features=\n")[0].split())
    assert code == 0 and widest(out) <= 100
    assert listed.startswith("bare (yours) chebyshev") and "notes" not in listed
    assert listed.endswith("wide (yours) A wide one") and "rbf (yours) mine" in listed
    assert "squared exponential" not in listed
    assert cli("--help", "--config-dir", "absent")[::2] == (
        2,
        "error: --config-dir absent is not a folder.\n",
    )
