"""Parsing a user's formula into an expression tree (see `trees`).

Python's parser reads the text, and only arithmetic is accepted from it: no code is ever run.
Parsing goes on after a mistake, so that one message can point at all of them.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.errors import ConfigError
from frgrun.inputs import notation
from frgrun.inputs.integral import UnfitIntegral, integral_of
from frgrun.inputs.large_limit import at_infinity
from frgrun.inputs.trees import (
    DERIVATIVES,
    Tree,
    apply,
    branches,
    depth,
    substituted,
    times,
    variables,
)

Parameters = Mapping[str, float | str]
"""Numbers, or formulas that stand in for their names. An infinite number stands for a limit."""

MAX_LENGTH = 1000
"""Of one formula's text."""
MAX_DEPTH, MAX_OPERATIONS = 250, 10_000
"""Of a formula with its parameters written out: operations inside one another, and in all."""
MAX_IN_DERIVATIVES = 30_000
"""The operations of a potential's derivatives. Each order has several times those of the last."""
PLACES = {"at_minimum": "minimum", "at_origin": "origin"}
"""These functions put their place before each variable of the field, as in `minimum.d2U`."""
_MISTAKE = "?"
"""The variable that stands for what could not be read."""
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
_ARITY = dict.fromkeys([*DERIVATIVES, *_RECIPROCALS, "gamma"], 1)
_ARITY |= {"minimum": 2, "maximum": 2, "where": 3}
_IN_A_FLOW = dict.fromkeys(PLACES, 1) | {"integral": 4}
RESERVED = {"phi", *_CONSTANTS, *_ARITY, *_ALIASES} - {"arcsinh", "expm1", "gamma", *_RECIPROCALS}
"""The names that no parameter may have. The functions left out came after a release in which they
were free as names, and must stay so."""
_ALIASES |= {"asinh": "arcsinh", "arsinh": "arcsinh"}
_INFINITE = (math.inf, -math.inf)
_KEYWORDS = set(keyword.kwlist) - {"and", "or"}
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*", re.ASCII)
_COMMON_MISTAKES = {
    r"!": "there is no factorial; write its value, as 24 for 4!",
    r"(^|(?<=[-+*/(,]))\s*\|": "write |phi| as abs(phi)",
    r"[{}]": "group with round brackets",
    r"(?<![<>=])=": "give only the right-hand side, or for a condition a = b write a - b; "
    "comparisons are <, <=, > and >=",
    r"(?<![\w.])[\d.]+(?![eE][-+]?\d)[A-Za-z(]|(?<=\))[\w(]": "write each product with *",
    r"(?<=[\w)])(?<!and)(?<!or) (?!and\b|or\b)[\w(]": "write each product with *",
}
"""A pattern in a formula with a syntax error -> what to tell the user."""


class Operator(NamedTuple):
    """A further function of one group of formulas. `tree` takes the trees of its arguments, and
    raises ValueError with the reason if they are unfit."""

    tree: Callable[..., Tree]
    arguments: int = 1
    optional: int = 0


@dataclass
class Scope:
    """What the formulas of one group may refer to, and what has been found wrong with them."""

    variables: Mapping[str, Tree]
    parameters: Parameters
    of_field: Collection[str] = ()
    """In a flow: the variables that depend on the field. Elsewhere there are no `PLACES` and no
    integrals."""
    observables: Mapping[str, str] = field(default_factory=dict)
    """Formulas that stand in for their names as parameters do, but are taken at the minimum."""
    bound: Collection[str] = ()
    """The variables of all integrals. A parameter's formula may use them."""
    operators: Mapping[str, Operator] = field(default_factory=dict)
    parsed: "dict[str, Parser | None]" = field(default_factory=dict)
    """The formulas that stand for names. None marks one that is still being parsed, so that a
    circular definition is noticed."""
    problems: dict[tuple[str, str], str] = field(default_factory=dict)
    """(key, problem) -> the whole message."""

    @property
    def known(self) -> set[str]:
        return {*self.variables, *_CONSTANTS, *self.parameters, *self.observables, *self.bound}

    @property
    def infinite(self) -> set[str]:
        return {name for name, value in self.parameters.items() if value in _INFINITE}

    @property
    def functions(self) -> dict[str, int]:
        """Each with its number of arguments."""
        own = {name: operator.arguments for name, operator in self.operators.items()}
        return own | (_ARITY | _IN_A_FLOW if self.of_field else _ARITY)

    def at(self, place: str, tree: Tree) -> Tree:
        return substituted(tree, {name: f"{place}.{name}" for name in self.of_field})

    def refuse_problems(self) -> None:
        if self.problems:
            text = "\n".join(self.problems.values())
            names = f" The names here are {', '.join(sorted(self.known))}."
            raise ConfigError(re.sub("unknown name.*", lambda line: line[0] + names, text, count=1))


def variables_of_integrals(text: str) -> set[str]:
    """The names that stand second in a call of `integral`. The text may have mistakes."""
    found = set()
    for call in re.finditer(r"\bintegral\s*\(", text):
        rest = text[call.end() :]
        brackets = np.cumsum([(character == "(") - (character == ")") for character in rest])
        commas = [k for k, character in enumerate(rest) if character == "," and not brackets[k]]
        if commas and (name := _NAME.match(rest[commas[0] + 1 :].lstrip())):
            found.add(name[0])
    return found


class Parser:
    """Parses `text` into `tree`, and collects the `names` of the parameters in it.

    `key` is the formula's config key. Mistakes go to the `scope`, and then the tree means nothing.
    A formula that `is_whole` is no mere part of another.
    """

    def __init__(self, key: str, text: str, scope: Scope, is_whole: bool = True) -> None:
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        self.tree: Tree = _MISTAKE
        self._key, self._scope, self._source = key, scope, self.text.replace("^", "**")
        if len(self.text) > MAX_LENGTH:
            self.note(
                f"at most {MAX_LENGTH} characters are allowed. Move parts of it into "
                "equation.parameters."
            )
            return
        with self.noting_deep_nesting():
            self._parse()
            if is_whole and self._is_within_limits():
                self._take_limit()

    @contextmanager
    def noting_deep_nesting(self) -> Iterator[None]:
        """Turn a RecursionError or the like, from work on the tree, into a message."""
        try:
            yield
        except (RecursionError, MemoryError, OverflowError):
            self.tree = self.note("the formula is nested too deeply, or a number is too large")

    def note(self, problem: str, column: int | None = None) -> Tree:
        """Record a mistake, with a caret under `column`. That counts in `_source`, where each ^ is
        **. Returns what stands for the mistake in the tree."""
        message = f"{self._key}: {problem.rstrip()}"
        if column is not None:
            widths = np.cumsum([1 + (character == "^") for character in self.text])
            caret = " " * int(np.searchsorted(widths, column, side="right")) + "^"
            message += f"\n    {self.text}\n    {caret}"
        self._scope.problems.setdefault((self._key, problem), message)
        return _MISTAKE

    def refuse_long(self, *derivatives: Tree) -> None:
        if len(branches(*derivatives)) > MAX_IN_DERIVATIVES:
            raise ConfigError(
                f"{self._key}: with its parameters written out, its derivatives have more than "
                f"{MAX_IN_DERIVATIVES} operations, which is the limit. Simplify the formula."
            )

    def _parse(self) -> None:
        if self._has_plain_characters():
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self.tree = self._read(ast.parse(self._source, mode="eval").body)
                return
            except SyntaxError as error:
                self._explain(error.msg, error.offset - 1 if error.offset else len(self._source))
        for word in _NAME.finditer(self._source):  # Its names can still be checked.
            is_function = _ALIASES.get(word[0], word[0]) in self._scope.functions
            if not (is_function or keyword.iskeyword(word[0]) or word[0] == "inf"):
                self._read_name(word[0], word.start())

    def _has_plain_characters(self) -> bool:
        scope, primes = self._scope, "'\"\u2019\u2032\u2033"
        if quoted := re.search(r"""(?<![\w)'"])['"]""", self._source):
            self.note("a formula holds no quotation marks. Leave them out.", quoted.start())
            return False
        if primed := re.search(rf"\w[{primes}]", self._source):
            advice = notation.for_primes(scope.variables)
            self.note(f"a prime is not allowed. {advice}", primed.start())
        foreign = list(re.finditer(r"[^ -~]|[#\\;]", self._source))
        for found in (each for each in foreign if not (primed and each[0] in primes)):
            advice = notation.for_character(found[0], scope.variables, scope.known)
            self.note(f"the character {found[0]!r} is not allowed. {advice}", found.start())
        return not (primed or foreign)

    def _is_within_limits(self) -> bool:
        if depth(self.tree) > MAX_DEPTH or len(branches(self.tree)) > MAX_OPERATIONS:
            self.tree = self.note(
                "the formula is nested too deeply, or is too large. With its parameters written "
                f"out it may have {MAX_OPERATIONS} operations, and {MAX_DEPTH} inside one another."
            )
        for name in sorted(variables(self.tree) & set(self._scope.bound)):
            self.note(f"{name} is used outside an integral over it.")
        return not self._scope.problems

    @property
    def _infinite(self) -> list[str]:
        """The parameters in the tree that are infinite."""
        return sorted(variables(self.tree) & self._scope.infinite)

    def _take_limit(self) -> None:
        """If a parameter is infinite, replace the tree by its limit."""
        keys = " and ".join(f"equation.parameters.{name}" for name in self._infinite)
        if len(self._infinite) > 1:
            self.note(
                f"{keys} are infinite, and the order of such limits can matter. Make all but one "
                "of them large numbers, or formulas in that one."
            )
        elif self._infinite:
            if (limit := at_infinity(self.tree, name := self._infinite[0])) is None:
                limit = self.note(
                    f"{keys} is infinite, and frgrun finds no finite limit of {self.text}. Write "
                    f"it so that the terms which drop out are divided by {name}, or give {name} a "
                    "large value."
                )
            self.tree = limit

    def _explain(self, syntax_error: str, column: int) -> None:
        """Note a syntax error. Python's own position and words mislead for common mistakes."""
        keywords = [word for word in _NAME.finditer(self._source) if word[0] in _KEYWORDS]
        mistakes = [
            (f"'{word[0]}' cannot be a name. {notation.for_keyword(word[0])}", word.start())
            for word in keywords
        ] or [
            (problem, found.start())
            for pattern, problem in _COMMON_MISTAKES.items()
            if (found := re.search(pattern, self._source))
        ]
        if self._source.count("(") != self._source.count(")") and mistakes:
            mistakes.append(("the brackets do not match", len(self._source)))
        for problem, place in mistakes or [(syntax_error, column)]:
            self.note(problem, place)

    def _read(self, node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id=name):
                return self._read_name(name, node.col_offset)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return times(-1.0 if isinstance(sign, ast.USub) else 1.0, self._read(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
                name = _OPERATORS[type(node.op)]
                return apply(name, self._read(node.left), self._read(node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._read_call(_ALIASES.get(name, name), node)
            case ast.Subscript():
                return self.note("functions take round brackets, as in cos(phi)", node.col_offset)
        allowed = "numbers, names, + - * / ** ^, functions, and comparisons inside where(...)"
        return self.note(f"this is not allowed; a formula has {allowed}", node.col_offset)

    def _read_name(self, name: str, column: int) -> Tree:
        scope = self._scope
        if name in scope.variables:
            return scope.variables[name]
        if name in scope.parameters:
            self.names.add(name)
            if (value := scope.parameters[name]) in _INFINITE:
                return times(1.0 if value == math.inf else -1.0, name)  # The limit comes later.
            if isinstance(value, str):
                return self._written_out("parameters", name, value, column)
            return float(value)
        if name in scope.bound or name in _CONSTANTS:
            return name if name in scope.bound else _CONSTANTS[name]
        if name in scope.observables:
            tree = self._written_out("observables", name, scope.observables[name], column)
            return scope.at("minimum", tree)
        if _ALIASES.get(name, name) in scope.functions and name != "gamma":
            x = "phi" if "phi" in scope.variables else min(scope.variables)
            usage = f"{name}({x}), and its square as {name}({x})^2"
            return self.note(f"'{name}' is a function: write it as {usage}", column)
        advice = notation.for_name(name, scope.variables, scope.known)
        return self.note(f"unknown name '{name}'. {advice}", column)

    def _written_out(self, group: str, name: str, text: str, column: int) -> Tree:
        """The tree of a formula that stands for a name."""
        parsed = self._scope.parsed
        if name not in parsed:
            parsed[name] = None
            parsed[name] = Parser(f"equation.{group}.{name}", text, self._scope, is_whole=False)
        if (inner := parsed[name]) is None:
            return self.note(f"'{name}' is defined in terms of itself. Solve for it.", column)
        self.names |= inner.names
        return inner.tree

    def _read_call(self, name: str, node: ast.Call) -> Tree:
        scope, column = self._scope, node.col_offset
        operator = scope.operators.get(name)
        if operator and 0 <= len(node.args) - operator.arguments <= operator.optional:
            try:
                return operator.tree(*map(self._read, node.args))
            except ValueError as reason:
                return self.note(str(reason), column)
        if len(node.args) != scope.functions.get(name):
            if name in scope.functions:
                self.note(f"{name} takes {scope.functions[name]} argument(s)", column)
            else:
                advice = notation.for_function(name, scope.functions, scope.known)
                self.note(f"unknown function '{name}'. {advice}", column)
            for argument in node.args[name == "where" : 1 if name == "integral" else None]:
                self._read(argument)
            return _MISTAKE
        if name == "where":
            return ("where", self._read_condition(node.args[0]), *map(self._read, node.args[1:]))
        if name == "integral":
            return self._read_integral(*node.args)
        arguments = [self._read(argument) for argument in node.args]
        if name in PLACES:
            return scope.at(PLACES[name], *arguments)
        if name == "gamma":
            if isinstance(arguments[0], float):
                return float(scipy.special.gamma(arguments[0]))
            return self.note("gamma takes only numbers, and parameters that are numbers", column)
        if name in ("minimum", "maximum"):
            return ("where", ("less" if name == "minimum" else "greater", *arguments), *arguments)
        if name in _RECIPROCALS:
            return apply("divide", 1.0, apply(_RECIPROCALS[name], *arguments))
        return apply(name, *arguments)

    def _read_integral(self, integrand: ast.expr, variable: ast.expr, *limits: ast.expr) -> Tree:
        body, (low, high) = self._read(integrand), map(self._read_limit, limits)
        if not (isinstance(variable, ast.Name) and variable.id in self._scope.bound):
            return self.note(
                "the second argument of integral names its variable, as in integral(f, q, 0, inf). "
                "Pick a name that nothing else has.",
                variable.col_offset,
            )
        try:
            return integral_of(body, variable.id, low, high, self._scope.infinite)
        except UnfitIntegral as reason:
            return self.note(str(reason), integrand.col_offset)

    def _read_limit(self, node: ast.expr) -> Tree:
        infinite = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
        text = ast.unparse(node)
        if text in infinite and "inf" not in self._scope.parameters:
            return infinite[text]
        if (value := self._scope.parameters.get(text)) in _INFINITE:
            self.names.add(text)
            return value
        return self._read(node)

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
                problem = "where needs a comparison first, with <, <=, > or >="
                return self.note(problem, node.col_offset)
        tree: Tree = parts[0]
        for part in parts[1:]:
            tree = (join, tree, part)
        return tree
