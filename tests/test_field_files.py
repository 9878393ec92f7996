import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from frgrun.errors import FileError
from frgrun.field_files import read_fields

DIALECTS = [
    (",", "."),
    (", ", "."),
    (";", "."),
    (";", ","),
    ("\t", "."),
    ("\t", ","),
    ("  ", "."),
    (" ", ","),
]
TOPS = ["", "# a comment, 1\n", "Fields for run 3\n\n", "HEADER", "Données, 2026\nHEADER"]


@given(
    arrays(float, st.tuples(st.integers(1, 3), st.integers(3, 6)), elements=st.floats(-1e6, 1e6)),
    st.sampled_from(DIALECTS),
    st.sampled_from(TOPS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from("eED"),
)
def test_any_way_of_saving_gives_the_same_numbers(
    tmp_path_factory, fields, dialect, top, encoding, newline, exponent
):
    delimiter, mark = dialect
    header = delimiter.join(f"phi{k}" for k in range(fields.shape[1])) + "\n"
    rows = [
        delimiter.join(f"{x:.17e}".replace(".", mark).replace("e", exponent) for x in row)
        for row in fields
    ]
    text = top.replace("HEADER", header) + "\n".join(rows) + "\n"
    path = tmp_path_factory.getbasetemp() / "fields.txt"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert np.array_equal(read_fields(path), fields)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"0,5","1,25","-2"\n', [[0.5, 1.25, -2]]),
        ("1.0D-3 -.5 0.1-100 ! Fortran\n", [[1e-3, -0.5, 1e-101]]),
        ("sep=;\na;b;c;\n1;\u22122;3;\n;;;\n", [[1, -2, 3]]),
        ("title,,\n,1,2,4\n,3,4,5\n", [[1, 2, 4], [3, 4, 5]]),
    ],
)
def test_spreadsheet_and_fortran_habits(tmp_path, text, expected):
    (path := tmp_path / "fields.csv").write_text(text)
    assert read_fields(path).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,4\n4,5\n", "line 2: it has 2 numbers"),
        ("1,2,4\n4,,6\n", "line 2: a cell is empty"),
        ("1.O,2,3\n4,5,6\n", "line 1: '1.O' is not"),
        ("1,5,3\nnan,5,6\n", "line 2: 'nan' is not"),
        ("1,5,3\n#N/A,5,6\n", "line 2: '#N/A' is not"),
        ("0,1,2\n.4,.5,.6\n", "line 1: .* ambiguous"),
        ("1,5\n2,5\n", "line 2: .* ambiguous"),
        ("1,234;2\n", "line 1: .* ambiguous"),
        ("1,5;2.5;3\n", "line 1: .* one decimal mark"),
        ("# nothing\n", "no numbers"),
    ],
)
def test_doubtful_files_are_refused_by_line(tmp_path, text, message):
    (path := tmp_path / "fields.csv").write_text(text)
    with pytest.raises(FileError, match=message):
        read_fields(path)


def test_the_decimal_option_settles_an_ambiguous_file(tmp_path):
    (path := tmp_path / "fields.csv").write_text("1,5\n2,25\n")
    assert read_fields(path, "comma").tolist() == [[1.5], [2.25]]
    assert read_fields(path, "point").tolist() == [[1, 5], [2, 25]]


def test_npy_is_read_but_never_unpickled(tmp_path):
    np.save(path := tmp_path / "fields.npy", np.arange(6).reshape(2, 3))
    assert read_fields(path).tolist() == [[0, 1, 2], [3, 4, 5]]
    np.save(path, np.array([{}], dtype=object))
    with pytest.raises(FileError, match="Cannot read"):
        read_fields(path)
