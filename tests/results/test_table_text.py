"""Users' text stays text in CSV, Markdown and LaTeX, and numbers stay numbers."""

import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from frgrun.results.tables import Table

TEXT = st.text("ab1 =+-@*_|<>\\~^&%#${}[]()`,\"'\n\r\t", min_size=1, max_size=8)


@given(st.lists(st.integers(3, 40), min_size=3, max_size=12), st.integers(1, 2))
def test_a_wide_table_is_printed_in_blocks_that_lose_no_column(widths, label_columns):
    header = [chr(ord("a") + k) * width for k, width in enumerate(widths)]
    text = Table(header, [[name.upper() for name in header]], label_columns).text()
    assert max(map(len, text.splitlines())) <= 100
    blocks = [block.splitlines() for block in text.split("\n\n")]
    assert all(row == names.upper() and names.startswith(header[0]) for names, row in blocks)
    assert list(dict.fromkeys(" ".join(names for names, _ in blocks).split())) == header


def read_csv(table):
    return list(csv.reader(io.StringIO(table.csv(), newline="")))


@given(TEXT.filter(lambda text: "1" not in text))
def test_no_csv_cell_is_a_spreadsheets_formula(text):
    (header, _), (cell, _) = read_csv(Table([text, "x"], [[text, 1]]))
    assert header == cell and cell in (text, f"'{text}")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


@given(st.floats(allow_nan=False))
def test_numbers_stay_plain_even_as_swept_text(number):
    row = [number, repr(number), f"{number:+.17E}"]
    assert [float(cell) for cell in read_csv(Table("abc", [row]))[1]] == [number] * 3


@given(TEXT)
def test_markdown_keeps_its_cells_and_has_no_markup(text):
    header, _, row = Table([text, "x"], [[text, "x"]]).markdown().splitlines()
    unescaped = re.sub(r"\\.|<br>|(?<=[ab1])_(?=[ab1])", "", row)
    assert header == row and unescaped.count("|") == 3 and not set(unescaped) & set("*_<`~$&")
    shown = re.sub(r"\\(.)|<br>", lambda found: found[1] or " ", row[1 : row.rindex("| x")])
    assert shown.split() == text.split()


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("a<b|c>d", r"a\textless{}b\textbar{}c\textgreater{}d"),
        ("\\x~{y}", r"\textbackslash{}x\textasciitilde{}\{y\}"),
        ("m_2^2 & 5%", r"m\_2\^{}2 \& 5\%"),
        ("[0.1,0.2]", "{}[0.1,0.2]"),
        ("a--b\n\nc", "a-{}-b  c"),
    ],
)
def test_latex(text, written):
    assert Table([text], [[text]]).latex().splitlines()[2:5:2] == [rf"{written} \\"] * 2
