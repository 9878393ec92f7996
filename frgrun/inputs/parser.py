"""Parsing a user's formula into an expression tree (see `trees`).

Python's parser reads the text, and only arithmetic is accepted from it: no code is ever run. An
error points at its place in the formula.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NoReturn

import numpy as np

from frgrun.errors import ConfigError
from frgrun.inputs import notation
from frgrun.inputs.large_limit import at_infinity
from frgrun.inputs.trees import DERIVATIVES, Tree, apply, times

Parameters = Mapping[str, float | str]
"""Numbers, or formulas that stand in for their names. An infinite number stands for a limit."""

MAX_LENGTH = 1000
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.BitAnd: "logical_and",
    ast.BitOr: "logical_or",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
_ALIASES = {"ln": "log", "atan": "arctan", "min": "minimum", "max": "maximum"}
_RECIPROCALS = {"coth": "tanh", "sech": "cosh", "csch": "sinh"}
_ARITY = dict.fromkeys([*DERIVATIVES, *_RECIPROCALS], 1) | {"minimum": 2, "maximum": 2, "where": 3}
RESERVED = {"phi", *_CONSTANTS, *_ARITY, *_ALIASES} - {"arcsinh", *_RECIPROCALS}
"""The names that no parameter may have. The functions left out came after a release in which they
were free as names, and must stay so."""
_ALIASES |= {"asinh": "arcsinh", "arsinh": "arcsinh"}
_INFINITE = (math.inf, -math.inf)
_KEYWORDS = set(keyword.kwlist) - {"and", "or"}
_COMMON_MISTAKES = {
    r"!": "there is no factorial; write its value, as 24 for 4!",
    r"(^|(?<=[-+*/(,]))\s*\|": "write |phi| as abs(phi)",
    r"[{}]": "group with round brackets",
    r"(?<![<>=])=": "give only the right-hand side; comparisons are <, <=, > and >=",
    r"(?<![\w.])[\d.]+(?![eE][-+]?\d)[A-Za-z(]|(?<=\))[\w(]": "write each product with *",
    r"(?<=[\w)])(?<!and)(?<!or) (?!and\b|or\b)[\w(]": "write each product with *",
}
"""A pattern in a formula with a syntax error -> what to tell the user."""


class Parser:
    """Parses `text` into `tree`, and collects the `names` of the parameters in it.

    `key` is the formula's config key, for messages. A parameter that is itself a formula gets a
    parser of its own. These are shared in `parsed`, where None marks one that is still being
    parsed, so that a circular definition is noticed.
    """

    def __init__(
        self,
        key: str,
        text: str,
        variables: Sequence[str],
        parameters: Parameters,
        parsed: "dict[str, Parser | None] | None" = None,
    ) -> None:
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        self._key, self._variables, self._parameters = key, variables, parameters
        self._parsed = {} if parsed is None else parsed
        self._source = self.text.replace("^", "**")
        if len(self.text) > MAX_LENGTH:
            raise ConfigError(f"{key}: at most {MAX_LENGTH} characters are allowed.")
        self._check_characters()
        try:
            with warnings.catch_warnings(), self.refusing_deep_nesting():
                warnings.simplefilter("ignore")
                self.tree: Tree = self._read(ast.parse(self._source, mode="eval").body)
        except SyntaxError as error:
            self._explain(error.msg, error.offset - 1 if error.offset else len(self._source))
        # Only the whole formula need have a limit, not each of its parameters.
        if parsed is None:
            self._take_limit()

    @contextmanager
    def refusing_deep_nesting(self) -> Iterator[None]:
        """Turn a RecursionError or the like, from work on the tree, into a message."""
        try:
            yield
        except (RecursionError, MemoryError, OverflowError):
            self._fail("the formula is nested too deeply, or a number is too large", 0)

    @property
    def _allowed(self) -> set[str]:
        return {*self._variables, *_CONSTANTS, *self._parameters}

    def _check_characters(self) -> None:
        if primed := re.search(r"""\w['"\u2019\u2032\u2033]""", self._source):
            advice = notation.for_primes(self._variables)
            self._fail(f"a prime is not allowed. {advice}", primed.start())
        if foreign := re.search(r"[^ -~]|[#\\;]", self._source):
            advice = notation.for_character(foreign[0], self._variables, self._allowed)
            self._fail(f"the character {foreign[0]!r} is not allowed. {advice}", foreign.start())

    def _take_limit(self) -> None:
        """If a parameter is infinite, replace the tree by its limit."""
        infinite = [name for name in sorted(self.names) if self._parameters[name] in _INFINITE]
        keys = " and ".join(f"equation.parameters.{name}" for name in infinite)
        if len(infinite) > 1:
            raise ConfigError(
                f"{keys} are infinite in {self._key}, and the order of such limits can matter. "
                "Make all but one of them large numbers, or formulas in that one."
            )
        for name in infinite:
            with self.refusing_deep_nesting():
                self.tree = at_infinity(self.tree, name)
            if self.tree is None:
                raise ConfigError(
                    f"{keys} is infinite, and frgrun finds no finite limit of {self._key} "
                    f"({self.text}). Write it so that the terms which drop out are divided by "
                    f"{name}, or give {name} a large value."
                )

    def _explain(self, syntax_error: str, column: int) -> NoReturn:
        """Raise for a syntax error. Python's own position and words mislead for common mistakes."""
        words = re.finditer(r"[A-Za-z_]\w*", self._source)
        if found := next((w for w in words if w[0] in _KEYWORDS), None):
            hint = notation.for_keyword(found[0])
            self._fail(f"'{found[0]}' cannot be a name. {hint}", found.start())
        for pattern, problem in _COMMON_MISTAKES.items():
            if found := re.search(pattern, self._source):
                self._fail(problem, found.start())
        self._fail(syntax_error, column)

    def _read(self, node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id=name) if name in self._variables:
                return name
            case ast.Name(id=name) if name in self._parameters:
                return self._parameter(name, node.col_offset)
            case ast.Name(id=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(id=name):
                if _ALIASES.get(name, name) in _ARITY:
                    usage = f"{name}(phi), and its square as {name}(phi)^2"
                    self._fail(f"'{name}' is a function: write it as {usage}", node.col_offset)
                advice = notation.for_name(name, self._variables, self._allowed)
                self._fail(f"unknown name '{name}'. {advice}", node.col_offset)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return times(-1.0 if isinstance(sign, ast.USub) else 1.0, self._read(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
                name = _OPERATORS[type(node.op)]
                return apply(name, self._read(node.left), self._read(node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._read_call(_ALIASES.get(name, name), node)
            case ast.Subscript():
                self._fail("functions take round brackets, as in cos(phi)", node.col_offset)
        allowed = "numbers, names, + - * / ** ^, functions, and comparisons inside where(...)"
        self._fail(f"this is not allowed; a formula has {allowed}", node.col_offset)

    def _parameter(self, name: str, column: int) -> Tree:
        value, key = self._parameters[name], f"equation.parameters.{name}"
        self.names.add(name)
        if value in _INFINITE:  # It stays a variable until the limit is taken.
            return times(1.0 if value == math.inf else -1.0, name)
        if not isinstance(value, str):
            return float(value)
        if name not in self._parsed:
            self._parsed[name] = None
            self._parsed[name] = Parser(key, value, self._variables, self._parameters, self._parsed)
        if (inner := self._parsed[name]) is None:
            self._fail(f"'{name}' is defined in terms of itself", column)
        self.names |= inner.names
        return inner.tree

    def _read_call(self, name: str, node: ast.Call) -> Tree:
        if name not in _ARITY:
            advice = notation.for_function(name, _ARITY, self._allowed)
            self._fail(f"unknown function '{name}'. {advice}", node.col_offset)
        if len(node.args) != _ARITY[name]:
            self._fail(f"{name} takes {_ARITY[name]} argument(s)", node.col_offset)
        if name == "where":
            return ("where", self._read_condition(node.args[0]), *map(self._read, node.args[1:]))
        arguments = [self._read(argument) for argument in node.args]
        if name in ("minimum", "maximum"):
            return ("where", ("less" if name == "minimum" else "greater", *arguments), *arguments)
        if name in _RECIPROCALS:
            return apply("divide", 1.0, apply(_RECIPROCALS[name], *arguments))
        return apply(name, *arguments)

    def _read_condition(self, node: ast.expr) -> Tree:
        match node:
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                sides = [self._read(side) for side in (node.left, *node.comparators)]
                join = "logical_and"
                parts = [(_OPERATORS[type(op)], a, b) for op, a, b in zip(ops, sides, sides[1:])]
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                join = _OPERATORS[type(node.op)]
                parts = [self._read_condition(side) for side in (node.left, node.right)]
            case ast.BoolOp():
                join = _OPERATORS[type(node.op)]
                parts = [self._read_condition(side) for side in node.values]
            case _:
                self._fail("where needs a comparison first, with <, <=, > or >=", node.col_offset)
        tree: Tree = parts[0]
        for part in parts[1:]:
            tree = (join, tree, part)
        return tree

    def _fail(self, problem: str, column: int) -> NoReturn:
        """Raise, with a caret under `column`. That counts in `_source`, where each ^ is **."""
        widths = np.cumsum([1 + (character == "^") for character in self.text])
        caret = " " * int(np.searchsorted(widths, column, side="right")) + "^"
        raise ConfigError(
            f"{self._key}: {problem.rstrip()}\n    {self.text}\n    {caret}"
        ) from None
