"""Reading fields from .npy, or from a table of numbers as people and spreadsheets save it.

A row is read whole or refused by its line number; it is never guessed at or dropped.
"""

import csv
import re
from pathlib import Path

import numpy as np

from frgrun.errors import FileError
from frgrun.text import read_text

_COMMENT = re.compile(r"(#|%%|!|//|^\s*%|^```).*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_NUMBER_LIKE = re.compile(r"[-+(]*([.,]?\d[\d.,'_ ]*([ed]?[-+]?\d+)?[%)-]?|nan|inf(inity)?)", re.I)
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": ""}
)

_Row = tuple[int, list[str]]
"""A line's number and its cells."""


def read_fields(path: Path, decimal: str | None = None) -> np.ndarray:
    """(row, column). `decimal`, "point" or "comma", settles a file that reads both ways."""
    if path.suffix.lower() in (".npy", ".npz"):
        return _read_npy(path)
    lines = [
        (number, _COMMENT.sub(_keep_spreadsheet_errors, line))
        for number, line in enumerate(read_text(path).translate(_LOOKALIKES).split("\n"), 1)
    ]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;"')]
    if not lines:
        raise FileError(f"{path} holds no numbers.")
    delimiter = _delimiter(path, lines, decimal)
    rows = _without_heading(path, [(n, _cells(line, delimiter)) for n, line in lines])
    comma = _has_decimal_commas(path, rows, decimal)
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise FileError(
                f"{path}, line {number}: it has {len(cells)} numbers, and line {rows[0][0]} has "
                f"{len(rows[0][1])}. Each row must be one whole field."
            )
    return np.array([[_number(path, n, cell, comma) for cell in cells] for n, cells in rows])


def _read_npy(path: Path) -> np.ndarray:
    try:
        with open(path, "rb") as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise FileError(f"Cannot read {path} as one array saved by numpy.save: {error}") from None
    if array.dtype.kind not in "fiu" or array.size == 0 or array.ndim == 0:
        raise FileError(f"{path} must hold real numbers, not {array.dtype} of shape {array.shape}.")
    return (array.reshape(len(array), -1) if array.ndim > 1 else array[:, None]).astype(float)


def _keep_spreadsheet_errors(comment: re.Match[str]) -> str:
    """#N/A and #DIV/0! are cells, which must not hide the rest of their row."""
    return comment[0] if re.match(r"#(N/A|[A-Z/0]+[!?])", comment[0]) else ""


def _delimiter(path: Path, lines: list[tuple[int, str]], decimal: str | None) -> str | None:
    """Taken from the last line, since titles stand above. None stands for blanks."""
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
    body = [line.strip() for _, line in lines if _NUMBER_LIKE.fullmatch(line.strip())]
    if (
        decimal is None
        and body
        and all(re.fullmatch(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", b, re.I) for b in body)
        and last.strip() in body
    ):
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


def _without_heading(path: Path, rows: list[_Row]) -> list[_Row]:
    """Drop title and header rows: those at the top that begin with words or are mostly words."""

    def is_heading(cells: list[str]) -> bool:
        numeric = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells)
        if len(cells) == len(rows[-1][1]):  # With any number in it, it may be a damaged field.
            return numeric == 0 and not any(re.match(r"[-+.]*\d|#[A-Z]", cell) for cell in cells)
        return numeric <= len(cells) / 2 or (
            len(cells) < len(rows[-1][1]) / 2 and numeric < len(cells)
        )

    start = next((k for k, (_, cells) in enumerate(rows) if not is_heading(cells)), None)
    if start is None:
        raise FileError(f"{path}, line {rows[-1][0]}: no row of numbers was found up to here.")
    rows = rows[start:]
    number, first = rows[0]
    counting = [[str(k + base) for k in range(len(first))] for base in (0, 1)]
    if len(first) > 2 and len(rows) > 1 and first in counting:
        raise FileError(
            f"{path}, line {number}: {', '.join(first[:3])}, ... is ambiguous: a header, or a "
            "field. Put # before a header, or write the field as 0.0, 1.0, ..."
        )
    while all(cells and not cells[0] for _, cells in rows):  # A table that starts in column B.
        rows = [(number, cells[1:]) for number, cells in rows]
    return rows


def _has_decimal_commas(path: Path, rows: list[_Row], decimal: str | None) -> bool:
    if decimal:
        return decimal == "comma"
    commas = [(n, cell) for n, cells in rows for cell in cells if "," in cell]
    points = [(n, cell) for n, cells in rows for cell in cells if "." in cell]
    if commas and points:
        raise FileError(
            f"{path}, line {commas[0][0]}: '{commas[0][1]}' has a comma, and '{points[0][1]}' in "
            f"line {points[0][0]} a point. Use one decimal mark, and no thousands separator."
        )
    if commas and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise FileError(
            f"{path}, line {commas[0][0]}: the comma in '{commas[0][1]}' is ambiguous: decimals or "
            "thousands. For decimals pass --decimal comma; remove thousands separators."
        )
    return bool(commas)


def _number(path: Path, line: int, cell: str, comma: bool) -> float:
    text = cell.lower().replace("d", "e")
    text = text.translate(str.maketrans(",.", ".,")) if comma else text
    text = _BARE_EXPONENT.sub(r"\1e\2", text)  # Fortran drops the letter from 1.0D-100.
    if not (_NUMBER.fullmatch(text) and np.isfinite(value := float(text))):
        cause = f"'{cell}' is not a finite number" if cell else "a cell is empty"
        raise FileError(f"{path}, line {line}: {cause}. Correct it, or put # before the line.")
    return value
