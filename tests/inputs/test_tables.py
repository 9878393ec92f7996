"""A table gives the same numbers however it was saved, or is refused by its line."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from frgrun.errors import FileError
from frgrun.inputs.tables import read_numbers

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
    # A title with a number, and as many cells as a row, is refused: it may be a damaged row.
    assume(not (top.startswith("Fields") and delimiter in (" ", "  ") and fields.shape[1] == 4))
    header = delimiter.join(f"phi{k}" for k in range(fields.shape[1])) + "\n"
    rows = [
        delimiter.join(f"{x:.17e}".replace(".", mark).replace("e", exponent) for x in row)
        for row in fields
    ]
    text = top.replace("HEADER", header) + "\n".join(rows) + "\n"
    path = tmp_path_factory.getbasetemp() / "fields.txt"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert np.array_equal(read_numbers(path).values, fields)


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
    assert read_numbers(path).values.tolist() == expected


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
        read_numbers(path)


def test_the_decimal_option_settles_an_ambiguous_file(tmp_path):
    (path := tmp_path / "fields.csv").write_text("1,5\n2,25\n")
    assert read_numbers(path, "comma").values.tolist() == [[1.5], [2.25]]
    assert read_numbers(path, "point").values.tolist() == [[1, 5], [2, 25]]


def test_npy_is_read_but_never_unpickled(tmp_path):
    np.save(path := tmp_path / "fields.npy", np.arange(6).reshape(2, 3))
    assert read_numbers(path).values.tolist() == [[0, 1, 2], [3, 4, 5]]
    np.save(path, np.array([{}], dtype=object))
    with pytest.raises(FileError, match="Cannot read"):
        read_numbers(path)


CLEAN = [[1.25, 0.5, 0.001, 1.0], [-2.5, 0.75, 1.5, 2.25]]
BODY = "{}1.25,0.5,0.001,1.0\n{}-2.5,0.75,1.5,2.25\n"
SHUFFLED = "0.001,1.25,1.0,0.5\n1.5,-2.5,2.25,0.75\n"
PROGRAMS = {
    "pandas": ",0,1,2,3\n" + BODY.format("0,", "1,"),
    "pandas, named": ",a,b,c,d\n" + BODY.format("7,", "3,"),
    "pandas, tabs": (",0,1,2,3\n" + BODY.format("0,", "1,")).replace(",", "\t"),
    "pandas, saved twice": ",Unnamed: 0,a,b,c,d\n" + BODY.format("0,0,", "1,1,"),
    "pandas, named index": "id,a,b,c,d\n" + BODY.format("0,", "1,"),
    "pandas, words as index": "shape,a,b,c,d\n" + BODY.format("kink,", "flat,"),
    "pandas, reordered": ",2,0,3,1\n0,0.001,1.25,1.0,0.5\n1,1.5,-2.5,2.25,0.75\n",
    "R write.csv": '"","V1","V2","V3","V4"\n' + BODY.format('"1",', '"2",'),
    "R write.csv2": ('"","V1","V2","V3","V4"\n' + BODY.format('"1",', '"2",'))
    .replace(",", ";")
    .replace(".", ","),
    "R write.table": ('"V1","V2","V3","V4"\n' + BODY.format('"1",', '"2",')).replace(",", " "),
    "R write.table, named": ('"a","b","c","d"\n' + BODY.format('"u",', '"v",')).replace(",", " "),
    "by name": "phi2,phi0,phi3,phi1\n" + SHUFFLED,
    "by name, sorted as text": "s10,s8,s11,s9\n" + SHUFFLED,
    "by name, on a square": "p_1_0,p_0_0,p_1_1,p_0_1\n" + SHUFFLED,
    "by name, above units": "phi2,phi0,phi3,phi1\nGeV,GeV,GeV,GeV\n" + SHUFFLED,
    "by letter": "c,a,d,b\n" + SHUFFLED,
    "by name, in a comment": "# phi2 phi0 phi3 phi1\n" + SHUFFLED,
    "Fourier names": "const,cos1,sin1,cos2\n" + BODY.format("", ""),
    "Mathematica's CSV": '"5/4",1/2,1.*^-3,1.\n-5/2,0.75`,1.5`20.,2.25\n',
    "Mathematica's table": "5/4\t0.5\t1.*^-3\t1\n-2.5\t3/4\t3/2\t9/4",
    "Mathematica's list": "(* two *)\n{{5/4, 0.5, 1.`16.*^-3, 1.},\n {-2.5, 0.7\\\n5, 3/2, 2.25}}",
    "Mathematica's lines": "{1.25, 0.5, 0.001, 1.}\n{-2.5, 0.75, 1.5, 2.25}\n",
    "Mathematica's squares": "{{{1.25, 0.5}, {0.001, 1}}, {{-2.5, 0.75}, {1.5, 2.25}}}",
    "JSON": "[[1.25,0.5,1e-3,1],\n[-2.5,0.75,1.5,2.25]]",
    "NumPy's print": "[[ 1.25  0.5  0.001  1. ]\n [-2.5  0.75  1.5  2.25]]",
}


@pytest.mark.parametrize("text", PROGRAMS.values(), ids=PROGRAMS)
def test_other_programs_tables_give_the_clean_files_numbers(tmp_path, text):
    (path := tmp_path / "fields.txt").write_text(text)
    assert read_numbers(path).values.tolist() == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n0.5\n1.0\n1.5\n", "line 1: 0 is ambiguous.*--header"),
        ("0,1\n0.5,1.0\n1.5,2.5\n", "line 1: 0, 1 is ambiguous"),
        ("2,0,1\n0.5,1.0,2.5\n", "line 1: .* ambiguous"),
        (BODY.format("0,", "1,"), "--index"),
        ("run,a,b,c,d\n" + BODY.format("1,", "2,"), "--index"),
        ("phi0,phi1,phi2,weight\n" + BODY.format("", ""), "'weight' is not named like"),
        ("phi0,phi1,phi1,phi2\n" + BODY.format("", ""), "missing or repeated"),
        ("p0,p1,p2,p3,p4\n1.5,2.5,3.5,4.5,\n", "4 numbers under 5 names"),
        ("p0,p1,p2,\n0.5,1.5,2.5,0\n0.5,1.5,2.5,1\n", "4 numbers under 3 names"),
        ("Pi/4,Pi/2,Sqrt[2],-Pi/4\n-2.5,0.001,1.,2.25\n", "line 1: 'Pi/4' is not"),
        ("Pi,E,Pi,E\n-2.5,0.001,1.,2.25\n", "line 1: 'Pi' is not"),
        ("NA,NA,NA\n-2.5,0.001,1.\n", "line 1: 'NA' is not"),
        ("a,b\n1.5,2.5\n,\n3.5,4.5\n", "line 3: its cells are empty"),
        ("{{1, 2},\n {Sqrt[2], 3}}", "line 2: 'Sqrt\\[2\\]' is not"),
        ("{{1, 2 Pi}, {2, 3, 4}}", "line 1: a comma is missing"),
        ("{{1, 2}, {3}}", "it has 1 numbers"),
        ("{{1, 2}, 3}", "nested unevenly"),
        ("[[1, 2], [3, 4]", "not closed"),
        ("[[1, null], [3, 4]]", "'null' is not"),
        ("[]", "empty"),
        ('{"a": {"0": 1.5}}', "JSON object"),
        ("1/0 2.5\n", "'1/0' is not"),
        ("1.5 2.5 4!\n", "'4!' is not"),
    ],
)
def test_no_row_or_column_is_dropped_or_invented(tmp_path, text, message):
    (path := tmp_path / "fields.txt").write_text(text)
    with pytest.raises(FileError, match=message):
        read_numbers(path)


def test_the_options_settle_a_header_and_an_index(tmp_path):
    (path := tmp_path / "fields.csv").write_text("0,1\n1,0.5\n2,1.5\n3,2.5\n")
    assert read_numbers(path, header=True, index=True).values.tolist() == [[0.5], [1.5], [2.5]]
    assert read_numbers(path, header=False, index=False).values.shape == (4, 2)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("source\nabout 0.1\n0.05\n", 2),
        ("source\nit should be about 1\n0.05\n", 2),
        ("source\n~0.1\n0.05\n", 2),
        ("source\nca.0.1\n0.05\n", 2),
        ("Sources for run 3\nsource\n0.1 or so\n0.05\n", 3),
        ("source\nabout 0.1\nunknown\n0.05\n", 2),
        ("my source\nabout 0.1\n0.05\n", 2),
        ("about 0.1\n0.05\n", 1),
        ("0.1 is my first guess\n0.05\n", 1),
        ("a,b\nabout 0.1,about 0.2\n0.5,0.6\n", 2),
        ("a,b,c\n0.1,see,below,here\n0.5,0.6,0.7\n", 2),
    ],
)
def test_a_number_among_words_is_refused_where_a_row_may_stand(tmp_path, text, line):
    (path := tmp_path / "sources.csv").write_text(text)
    with pytest.raises(FileError, match=f"line {line}:"):
        read_numbers(path)


@pytest.mark.parametrize(
    ("top", "noted"),
    [
        ("Sources at T = 0.1\nsource\n", []),
        ("Run 3\n\nsource\n", []),
        ("Sources for run 3\n", ["line 1"]),
        ("source\nGeV^-1\n", ["line 2"]),
        ("source\nunknown\n", ["line 2"]),
    ],
)
def test_titles_are_skipped_and_doubtful_ones_are_named(tmp_path, top, noted):
    (path := tmp_path / "sources.csv").write_text(f"{top}0.1\n0.05\n")
    numbers = read_numbers(path)
    assert numbers.values.tolist() == [[0.1], [0.05]]
    assert [note[:6] for note in numbers.notes] == noted
