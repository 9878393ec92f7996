"""Delimited text, such as CSV, with one row to a line.

The work is in finding the delimiter, and in telling comments, titles and a header from the rows.
"""

import csv
import re
from pathlib import Path

from frgrun.errors import FileError
from frgrun.inputs.tables.cells import Row, Table, is_number_like, is_value, numbers_among

_COMMENT = re.compile(r"(#|%%|(?<![\d)])!|//|^\s*%|^```|^\s*\(\*).*")
_INTEGER = re.compile(r"[-+]?\d+")
_WITH_COMMA = re.compile(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", re.IGNORECASE)
"""A line that could be one number with a decimal comma."""


def read(path: Path, text: str, decimal: str | None, header: bool | None) -> Table:
    whole = text.split("\n")
    stripped = [
        (n, _COMMENT.sub(_keep_spreadsheet_errors, line)) for n, line in enumerate(whole, 1)
    ]
    lines = [(n, line) for n, line in stripped if line.strip(' \t,;"')]
    if not lines:
        raise FileError(f"{path} holds no numbers.")
    delimiter = _delimiter(path, lines, decimal)
    rows = [(n, _cells(line, delimiter)) for n, line in lines]
    start = _first_data_row(path, rows, header)
    table = Table(path, rows[start:])
    # A row of units, or the name of pandas' index, may stand between the header and the numbers.
    headings = [c for _, c in rows[max(start - 2, 0) : start] if _names_columns(c, rows[start][1])]
    if headings:
        table.names = next(filter(_are_alike, headings), headings[-1])
    elif (above := table.rows[0][0] - 2) >= 0 and whole[above].lstrip().startswith("#"):
        table.hinted = re.split(r"\s*[,;\t]\s*|\s+", whole[above].strip("# \t"))
    _account_for_headings(table, rows[:start], dict(lines), header)
    _drop_empty_first_columns(table)
    _check_empty_rows(table, [n for n, line in stripped if re.fullmatch(r'\s*[,;"][\s,;"]*', line)])
    return table


def _keep_spreadsheet_errors(comment: re.Match[str]) -> str:
    """#N/A and #DIV/0! are cells, which must not hide the rest of their row."""
    return comment[0] if re.match(r"#(N/A|[A-Z/0]+[!?])", comment[0]) else ""


def _delimiter(path: Path, lines: list[tuple[int, str]], decimal: str | None) -> str | None:
    """The delimiter of the last line, which cannot be a title. None stands for blanks."""
    number, last = lines[-1]
    bare = re.sub(r'"[^"]*"', "0", last).strip()
    if ";" in bare.rstrip(";") or "|" in bare:
        return ";" if ";" in bare else "|"
    if "\t" in bare and not re.search(r",\s", bare):
        return "\t" if " " not in re.sub(r" *\t *", "", bare) else None
    if "," not in bare or decimal == "comma":
        return ";" if ";" in bare else None
    if re.search(r"\d\s+[-+.\d]", bare):  # Blanks stand between numbers, so commas are decimal.
        return None
    body = [line.strip() for _, line in lines if is_number_like(line.strip())]
    if decimal is None and last.strip() in body and all(map(_WITH_COMMA.fullmatch, body)):
        raise FileError(
            f"{path}, line {number}: '{last.strip()}' is ambiguous: one number with a decimal "
            "comma, or two numbers. Say which with --decimal comma or --decimal point."
        )
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _first_data_row(path: Path, rows: list[Row], header: bool | None) -> int:
    """The position of the first row of numbers. The titles and header above it are words."""
    width = len(rows[-1][1])

    def is_heading(cells: list[str]) -> bool:
        if len(cells) == width:
            return not any(map(is_value, cells))
        values = sum(is_number_like(c) or (is_value(c) and not c[0].isdigit()) for c in cells)
        return values <= len(cells) / 2 or (len(cells) < width / 2 and values < len(cells))

    start = next((k for k, (_, cells) in enumerate(rows) if not is_heading(cells)), None)
    if start is None:
        raise FileError(f"{path}, line {rows[-1][0]}: no row of numbers was found up to here.")
    line, first = rows[start]
    named = start > 0 and _names_columns(rows[start - 1][1], first)
    if header is False or start + 1 == len(rows) or named:
        return start
    # pandas numbers its columns, and leaves the cell above its index empty.
    if header or (not first[0] and _are_consecutive(first[1:]) and rows[start + 1][1][0]):
        return start + 1
    if _may_number_columns(first, [cell for _, cells in rows[start + 1 :] for cell in cells]):
        shown = ", ".join(first[:3]) + ", ..." * (len(first) > 3)
        raise FileError(
            f"{path}, line {line}: {shown} is ambiguous: a header, as pandas writes it, or a "
            "field. Say which with --header yes or --header no."
        )
    return start


def _account_for_headings(
    table: Table, above: list[Row], lines: dict[int, str], header: bool | None
) -> None:
    """Refuse a row `above` the numbers if it may be a field; tell of it if that is only unlikely.

    Titles above the first row that names the columns may say what they like.
    """
    first = table.rows[0][1]
    headers = [line for line, cells in above if _names_columns(cells, first)]
    for line, cells in above:
        text, numbers = lines[line].strip(" \t,;"), numbers_among(cells)
        below_header = bool(headers) and line > headers[0]
        if headers and line < headers[0]:
            continue
        if _labels_columns(cells) or (header and line == above[-1][0]):
            continue
        # It has a field's worth of numbers, and too few words for a title.
        words = re.findall(r"[^\W\d]{2,}", text)
        like_a_field = len(numbers) >= len(first) and (len(words) < 3 or is_value(cells[0]))
        under_last_header = below_header and line >= headers[-1]
        if numbers and (under_last_header or (like_a_field and line not in headers)):
            raise FileError(
                f"{table.path}, line {line}: '{text}' has a number among words, where a row of "
                "numbers may stand. Write only its numbers, or put # before the line."
            )
        if numbers or under_last_header:
            table.notes.append(f"line {line} ('{text}') is taken for a heading, and is no field.")


def _labels_columns(cells: list[str]) -> bool:
    """Whether the cells count the columns, as 'site 1, site 2' or pandas' ',0,1' do."""
    numbers = numbers_among(cells)
    return _are_consecutive(numbers) and len(numbers) > 1 and (_are_alike(cells) or not cells[0])


def _are_consecutive(cells: list[str]) -> bool:
    """Whether the cells are consecutive integers, in any order."""
    labels = sorted(map(int, cells)) if all(map(_INTEGER.fullmatch, cells)) else []
    return bool(labels) and labels == [*range(labels[0], labels[0] + len(labels))]


def _may_number_columns(first: list[str], below: list[str]) -> bool:
    """Whether the `first` row may be a header like 0,1,2, given the cells `below` it."""
    if not _are_consecutive(first):
        return False
    labels, width = [int(cell) for cell in first], len(first)
    if width > 2 and labels in ([*range(width)], [*range(1, width + 1)]):
        return True
    # A program writes all of its numbers alike, and people do not.
    whole = {bool(_INTEGER.fullmatch(cell)) for cell in below}
    return len(whole) == 1 if labels == [*range(width)] else whole == {False} and width > 1


def _names_columns(heading: list[str], first: list[str]) -> bool:
    """Whether `heading` is a header for the `first` row of numbers, and not a title.

    It may be one cell short, since R gives its row names (1, 2, ... or words) no heading.
    """
    if len(heading) == len(first) or _are_alike(heading):
        return True
    return len(heading) == len(first) - 1 and (first[0] == "1" or not is_value(first[0]))


def _are_alike(names: list[str]) -> bool:
    """Whether the names differ, and only in their numbers."""
    return len({re.sub(r"\d+", "0", name) for name in names if name}) == 1 < len(set(names) - {""})


def _drop_empty_first_columns(table: Table) -> None:
    """A spreadsheet's table may start in column B."""
    while all(cells and not cells[0] for _, cells in table.rows):
        if table.names and table.names[0]:
            return  # A named column without numbers is an error, which comes later.
        table.rows = [(line, cells[1:]) for line, cells in table.rows]
        table.names = table.names[1:]


def _check_empty_rows(table: Table, empty: list[int]) -> None:
    """Refuse a line of empty cells among the rows, since pandas writes a row of NaN so."""
    first, last = table.rows[0][0], table.rows[-1][0]
    if inside := [line for line in empty if first < line < last]:
        raise FileError(
            f"{table.path}, line {inside[0]}: its cells are empty, which is ambiguous: a field of "
            "missing values, or a gap. Fill it in, or remove it."
        )
    if beside := [line for line in empty if line > last or (table.names and line == first - 1)]:
        table.notes.append(f"line {beside[0]} has only empty cells, and is no field.")
