"""A table of text cells, and what one cell means."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from frgrun.errors import FileError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:/(0*[1-9]\d*))?", re.ASCII)
"""A number that is read: a decimal, perhaps over a whole denominator."""
_NUMBER_LIKE = re.compile(
    r"[-+(]*([.,]?\d[\d.,'_ `]*((?:[ed]|\*\^)?[-+]?\d+)?[%)-]?(/\d+)?|nan|inf(inity)?)", re.I
)
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")
_PRECISION = re.compile(r"``?[\d.]*")
"""Mathematica's marks of precision, as in 0.5`20."""
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose mark may separate thousands, as in 1,234."""
_QUALIFIED = re.compile(r"[~\u2248\u223c<>\u2264\u2265=\u00b1'*?$]+\s*[-+]?\.?\d")
"""A number behind a sign, as in ~0.1 or <5."""
_AMONG_WORDS = re.compile(r"\d*[.,]\d+(?:e[-+]?\d+)?|(?<![\w^])(?<![\w^][-+])\d+(?:e[-+]?\d+)?")
_SYMBOLS = re.compile(
    r"(?<![a-z_])(pi|π|e|i|degree|sqrt|exp|log|ln|sin|cos|tan|sinh|cosh|tanh|arctan|na|n/a|nan|null"
    r"|none|true|false|inf|infinity|complexinfinity|indeterminate|missing|np\.\w+)(?![a-z_\d])",
    re.I,
)
"""Words that programs write in place of a number."""


@dataclass
class Table:
    """A table whose cells are still text.

    `names` are the header's cells, if there is a header. Otherwise `hinted` are the words of a
    comment just above the numbers, which may name the columns. `notes` are for the user.
    """

    path: Path
    rows: list[Row]
    names: list[str] = field(default_factory=list)
    hinted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def check_widths(self) -> None:
        first, width = self.rows[0][0], len(self.rows[0][1])
        for line, cells in self.rows:
            if len(cells) != width or not cells:
                raise FileError(
                    f"{self.path}, line {line}: it has {len(cells)} numbers, and line {first} has "
                    f"{width}. Each row must be one whole field."
                )
        if self.names and len(self.names) != width:
            raise FileError(
                f"{self.path}, line {first}: it has {width} numbers under {len(self.names)} names. "
                "Fill in or remove the column, or put # before the header."
            )


def is_number_like(cell: str) -> bool:
    """Whether the cell is a number, perhaps a damaged one or in a form that is refused."""
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell stands for a number, as Pi/4, NA and #DIV/0! do, and is no column's name."""
    if is_number_like(cell) or _QUALIFIED.match(cell) or re.match(r"[-+.]*\d|[-+(]\w|#[A-Z]", cell):
        return True
    rest, found = _SYMBOLS.subn("", cell)
    if re.fullmatch(r"(sin|cos)[ _(\[]?\d+[)\]]?", cell):  # These name Fourier modes.
        return False
    return (
        found > 0 and not re.search(r"[^\W\d]", rest) and not re.fullmatch(r"[a-zA-Z][_\d]*", cell)
    )


def numbers_among(cells: list[str]) -> list[str]:
    """The numbers in text such as "about 0.1". The digits of phi2, phi_2 or GeV^-1 do not count."""
    return [number for cell in cells for number in _AMONG_WORDS.findall(cell)]


def has_decimal_commas(path: Path, rows: list[Row], decimal: str | None) -> bool:
    """Whether the decimal mark is a comma. Raises if the cells leave that in doubt."""
    if decimal:
        return decimal == "comma"
    commas = [(n, cell) for n, cells in rows for cell in cells if "," in cell]
    points = [(n, cell) for n, cells in rows for cell in cells if "." in cell]
    if commas and points:
        raise FileError(
            f"{path}, line {commas[0][0]}: '{commas[0][1]}' has a comma, and '{points[0][1]}' in "
            f"line {points[0][0]} a point. Use one decimal mark, and no thousands separator."
        )
    if commas and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise FileError(
            f"{path}, line {commas[0][0]}: the comma in '{commas[0][1]}' is ambiguous: decimals or "
            "thousands. For decimals pass --decimal comma; remove thousands separators."
        )
    return bool(commas)


def number(path: Path, line: int, cell: str, comma: bool) -> float:
    """A cell's value, with a decimal `comma` or point. It may be a fraction, or be in the notation
    of Fortran (1.0D-3) or Mathematica (1.`16*^-3)."""
    text = _PRECISION.sub("", cell.lower().replace("d", "e").replace("*^", "e"))
    text = text.translate(str.maketrans(",.", ".,")) if comma else text
    text = _BARE_EXPONENT.sub(r"\1e\2", text)  # Fortran drops the letter from 1.0D-100.
    parts = _NUMBER.fullmatch(text)
    if not (parts and np.isfinite(value := float(parts[1]) / float(parts[2] or 1))):
        cause = f"'{cell}' is not a finite number" if cell else "a cell is empty"
        remedy = "Correct it"
        if re.search(r"Pi|\[", cell):
            remedy = "Export numbers, as with Mathematica's N"
        raise FileError(f"{path}, line {line}: {cause}. {remedy}, or put # before the line.")
    return value
