"""Printing messages: wrapped for a reader at a terminal, and whole for a program or a log."""

import re
import sys
import textwrap
from typing import Any, TextIO

WIDTH = 100
"""The most characters in a printed line."""
_KEPT_TOGETHER = re.compile(
    r"""
      =('[^']*'|"[^"]*"|\[[^]]*\])  # a value in quotes or brackets
    | [ ]=[ ]                       # name = value
    | (?<!\S)/\S+([ ]\S+/\S*)+      # a path through folders like /home/My Runs/first
    """,
    re.VERBOSE,
)
"""Text whose spaces are no place for a line break."""


def tell(message: str, stream: TextIO | None = None) -> None:
    """Print a message to standard error, or to `stream`."""
    stream = stream or sys.stderr
    print(fitted(message, stream), file=stream, flush=True)


def fitted(message: str, stream: TextIO) -> str:
    """The message, wrapped if `stream` is a terminal. Elsewhere a program may search its lines."""
    return "\n".join(map(_wrapped, message.split("\n"))) if stream.isatty() else message


def fill(text: str, indent: int) -> str:
    """Lines of `WIDTH`, with that `indent` after the first. A longer word stays whole."""
    lines = wrap(
        text, WIDTH, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines)


def wrap(text: str, width: int, **options: Any) -> list[str]:
    """As `textwrap.wrap`, but with no break inside `name = value`, a quoted value or a path."""
    glued = _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", "\0"), text)
    return [line.replace("\0", " ") for line in textwrap.wrap(glued, width, **options)]


def _wrapped(line: str) -> str:
    """A formula and the caret under it are indented by four, and must stay aligned."""
    return line if line.startswith("    ") else fill(line, indent=4 if line.startswith(" ") else 2)
