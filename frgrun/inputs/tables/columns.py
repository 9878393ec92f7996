"""The columns of a table: removing an index, which is no part of a field, and ordering by name."""

import re
from itertools import pairwise

from frgrun.errors import FileError
from frgrun.inputs.tables.cells import Table, is_value

_INDEX_NAME = re.compile(r"|unnamed: ?\d+|\.\.\.1|index|idx|id|row|rn|row[._ ]?names?", re.I)
"""The headings that pandas, R and people give to a column of row labels."""


def drop_index(table: Table, index: bool | None) -> None:
    """Remove the first column if it labels the rows. If it only may, refuse the table."""
    width = len(table.rows[0][1])
    if index is False or width < 2:
        return
    labels = [cells[0] for _, cells in table.rows if cells]
    if len(table.names) == width - 1 and all(c.isdigit() or not is_value(c) for c in labels):
        table.names = ["", *table.names]
    if not (index or (table.names and _is_index(table))):
        _refuse_possible_index(table)
        return
    table.rows = [(line, cells[1:]) for line, cells in table.rows]
    table.names = table.names[1:]
    drop_index(table, None if table.names else False)  # Saved twice, a frame has two.


def order(table: Table) -> list[int]:
    """The columns' positions, sorted by the numbers or letters in their names if they have such."""
    width = len(table.rows[0][1])
    names = table.names or (table.hinted if len(table.hinted) == width else [])
    if (keys := _sort_keys(names)) is None:
        _refuse_odd_one_out(table)
        return [*range(width)]
    ranked = sorted(range(width), key=keys.__getitem__)
    for before, after in pairwise(ranked):
        gap = len(keys[after]) == 1 and keys[after][0] - keys[before][0] > 1
        if keys[before] == keys[after] or (gap and ranked != sorted(ranked)):
            raise FileError(
                f"{table.path}: the columns '{names[before]}' and '{names[after]}' do not follow "
                "each other, so one is missing or repeated. Give each coordinate one column."
            )
    if ranked != sorted(ranked):
        table.notes.append(f"the columns are taken by name, from '{names[ranked[0]]}' on.")
    return ranked


def _sort_keys(names: list[str]) -> list[tuple[int, ...]] | None:
    """A key for each name, if the names differ only in their integers, as phi_2_10 and phi_2_11 do,
    or are consecutive letters. Otherwise None."""
    if len(names) < 2:
        return None
    if all(re.fullmatch("[a-zA-Z]", name) for name in names):
        letters = [ord(name.lower()) for name in names]
        run = sorted(letters) == [*range(min(letters), min(letters) + len(names))]
        return [(letter,) for letter in letters] if run else None
    patterns = {re.sub(r"\d+", "0", name) for name in names}
    # Decimals are positions, as in x=0.25, and a minus sign has no agreed place in the order.
    if len(patterns) > 1 or "0" not in (pattern := patterns.pop()) or "0.0" in pattern:
        return None
    return [tuple(map(int, re.findall(r"\d+", name))) for name in names]


def _is_index(table: Table) -> bool:
    labels = [cells[0] for _, cells in table.rows]
    words = all(label and not is_value(label) for label in labels)
    return words or bool(_INDEX_NAME.fullmatch(table.names[0]))


def _refuse_possible_index(table: Table) -> None:
    """Raise if the first column counts 0, 1, ... or 1, 2, ... and is unlike the others."""
    labels = [cells[0] for _, cells in table.rows if cells]
    if labels not in ([str(k + base) for k in range(len(table.rows))] for base in (0, 1)):
        return
    if table.names:
        suspect = _sort_keys(table.names) is None and (
            len(labels) > 1 or _sort_keys(table.names[1:])
        )
    else:
        whole = [cell.lstrip("-").isdigit() for _, cells in table.rows for cell in cells[1:]]
        suspect = (len(labels) > 1 and not any(whole)) or (len(labels) > 2 and not all(whole))
    if suspect:
        raise FileError(
            f"{table.path}, line {table.rows[0][0]}: the first column counts the rows, which is "
            "ambiguous: an index, or a coordinate. Say which with --index yes or --index no."
        )


def _refuse_odd_one_out(table: Table) -> None:
    """Raise for a column such as 'weight' beside phi0, phi1, phi2. A leading x is a grid, and
    passes."""
    names = table.names
    for k, name in enumerate(names):
        others = names[:k] + names[k + 1 :]
        others_numbered = len(others) > 2 and re.search(r"\d", others[0]) and _sort_keys(others)
        if others_numbered and (k, name) != (0, "x"):
            raise FileError(
                f"{table.path}: the column '{name}' is not named like the others. If it is no "
                "coordinate, remove it; if it is one, name it so, or put # before the header."
            )
