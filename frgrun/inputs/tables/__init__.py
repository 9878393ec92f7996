"""Reading fields from .npy, or from a table of numbers as people and their programs save it.

A row or column is read whole, or refused by its line. None is guessed at, dropped or invented.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from frgrun.errors import FileError
from frgrun.inputs.tables import cells, columns, delimited, nested
from frgrun.inputs.text import read_text

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": ""}
)


@dataclass(frozen=True)
class Numbers:
    """`values` are (row, column). `notes` tell the user what was left out or reordered."""

    values: np.ndarray
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_numbers(
    path: Path, decimal: str | None = None, header: bool | None = None, index: bool | None = None
) -> Numbers:
    """The table in a file.

    The options settle a file that can be read in two ways: whether its `decimal` mark is a "point"
    or a "comma", its first row a `header`, and its first column an `index`. With None, such a file
    is refused.
    """
    if path.suffix.lower() in (".npy", ".npz"):
        return Numbers(_read_npy(path))
    text = read_text(path).translate(_LOOKALIKES)
    table = nested.read(path, text) or delimited.read(path, text, decimal, header)
    columns.drop_index(table, index)
    table.check_widths()
    comma = cells.has_decimal_commas(path, table.rows, decimal)
    values = np.array([[cells.number(path, n, c, comma) for c in row] for n, row in table.rows])
    order = columns.order(table)
    names = [table.names[k] for k in order] if table.names else []
    return Numbers(values[:, order], names, table.notes)


def _read_npy(path: Path) -> np.ndarray:
    try:
        with open(path, "rb") as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise FileError(f"Cannot read {path} as one array saved by numpy.save: {error}") from None
    if array.dtype.kind not in "fiu" or array.size == 0 or array.ndim == 0:
        raise FileError(f"{path} must hold real numbers, not {array.dtype} of shape {array.shape}.")
    return (array.reshape(len(array), -1) if array.ndim > 1 else array[:, None]).astype(float)
