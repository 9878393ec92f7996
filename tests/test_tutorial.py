"""The tutorial, followed from top to bottom in one folder, prints the numbers that it shows."""

import re
import shlex

import pytest

from tests.support import ROOT

BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
BRACKETED = re.compile(r"(-?\d+(?:\.(\d+))?)\((\d+)\)(?:e(-?\d+))?")
DECIMAL = re.compile(r"-?\d+\.(\d+)")


def bracketed(text):
    """The value and the uncertainty of each number like 0.628(6) or 4.5(11)e-5."""
    return [
        (float(f"{value}e{power or 0}"), int(units) * 10.0 ** (int(power or 0) - len(decimals)))
        for value, decimals, units, power in BRACKETED.findall(text)
    ]


def missing(shown, printed):
    """The bracketed numbers that are shown, but printed nowhere with about that uncertainty."""
    found = bracketed(printed)
    return [
        (value, error)
        for value, error in bracketed(shown)
        if not any(abs(v - value) <= error and error / 3 <= e <= 3 * error for v, e in found)
    ]


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(cli, capsys):
    namespace, printed = {}, ""
    blocks = BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text())
    assert {language for language, _ in blocks} == {"console", "python", "text"}
    for language, block in blocks:
        if language == "console":
            command, shown = block.split("\n", 1)
            code, out, err = cli(*shlex.split(command.removeprefix("$ frgrun ")))
            assert code == 0, f"{command}\n{err}"
            assert bracketed(shown) and not missing(shown, out), f"{command}\n{out}"
        elif language == "python":
            exec(block, namespace)
            printed = capsys.readouterr().out
        else:  # What the Python before it prints, to within a unit of the last digit.
            expected = [
                pytest.approx(float(number[0]), abs=1.5 * 10.0 ** -len(number[1]))
                for number in DECIMAL.finditer(block)
            ]
            assert [float(number[0]) for number in DECIMAL.finditer(printed)] == expected


def test_a_stale_number_is_noticed():
    assert not missing("0.628(6) -4.5(11)e-5", "-4.1(11)e-5 and 0.631(6)")
    assert missing("0.628(6)", "0.640(6)") and missing("0.628(6)", "0.62800(6)")
