"""Lists in brackets, as JSON, Python and Mathematica write them."""

import re
from pathlib import Path
from typing import Any

from frgrun.errors import FileError
from frgrun.inputs.tables.cells import Table, is_value

_COMMENT = re.compile(r"\(\*.*?\*\)|^\s*(#|//|```)[^\n]*", re.DOTALL | re.MULTILINE)
_TOKEN = re.compile(r'\w+\[[^\]\n]*\][^\s,"{}\[\]]*|[{}\[\],\n]|[^\s,"{}\[\]]+')
_CLOSING = {"{": "}", "[": "]"}


def read(path: Path, text: str) -> Table | None:
    """None if the text is no list. Each inner list is a row, however deeply it is nested itself."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    text = re.sub(r"\\\n", "", text)  # Mathematica breaks long lines so, even inside a number.
    if re.match(r'[\s\[]*\{\s*"[^"\n]*"\s*:', text):
        raise FileError(
            f"{path} holds a JSON object, and fields must be a list of lists. With pandas, use "
            "to_json(orient='values') or to_csv."
        )
    start = re.match(r'\s*"?[{\[][\s{\["]*([^\s,"{}\]]*)', text)
    if not start or (
        start[1] and not is_value(start[1]) and not text.rstrip().endswith(("}", "]"))
    ):
        return None  # A title or a header may begin with a bracket too.
    lists = _parse(path, text)
    items = lists[0] if len(lists) == 1 else lists
    rows = items if any(isinstance(item, list) for item in items) else [items]
    for row in rows:
        if not (shape := _shape(row)) or shape[1:] != (_shape(rows[0]) or ())[1:]:
            line = next((line for line, _ in _leaves(row)), 1)
            raise FileError(f"{path}, line {line}: its lists are empty, or nested unevenly.")
    numbers = map(_leaves, rows)
    return Table(path, [(row[0][0], [text for _, text in row]) for row in numbers])


def _parse(path: Path, text: str) -> list[Any]:
    """The outermost lists. A number in them is a pair of its line and its text."""
    stack: list[list[Any]] = [[]]
    expected, line, previous = [], 1, ","
    for token in _TOKEN.findall(text):
        if token == "\n":
            line += 1
            continue
        problem = None
        if token in _CLOSING:
            stack[-1].append(inner := list[Any]())
            stack.append(inner)
            expected.append(_CLOSING[token])
        elif token in "}]":
            problem = None if expected and expected.pop() == token else f"'{token}' closes no list"
            stack = stack[:-1]
        elif token == ",":
            problem = "a cell is empty" if previous in ",{[" else None
        elif not expected:
            problem = f"'{token}' stands outside the lists"
        elif previous not in ",{[" and (expected[-1] == "}" or "," in text):
            problem = f"a comma is missing before '{token}', or it is part of a formula"
        else:
            stack[-1].append((line, token))
        if problem:
            raise FileError(f"{path}, line {line}: {problem}. Correct it.")
        previous = token
    if expected:
        raise FileError(f"{path}, line {line}: a list is not closed. The file may be cut short.")
    return stack[0]


def _shape(item: Any) -> tuple[int, ...] | None:
    """The shape of nested lists, as of an array; None if they are empty or ragged."""
    if not isinstance(item, list):
        return ()
    inner = {_shape(part) for part in item}
    return (len(item), *shape) if len(inner) == 1 and (shape := inner.pop()) is not None else None


def _leaves(item: Any) -> list[tuple[int, str]]:
    """The numbers in nested lists, in order, each as its line and its text."""
    return [leaf for part in item for leaf in _leaves(part)] if isinstance(item, list) else [item]
