"""Formulas in one variable, `phi`: parsed into a tree, differentiated and evaluated, never run."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from frgrun.errors import ConfigError, suggestion

Tree = Any
"""A number, the string "phi", or a tuple of a NumPy function's name and its arguments."""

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
_SLOPES: dict[str, Callable[[Tree], Tree]] = {
    "abs": lambda x: ("sign", x),
    "sign": lambda x: 0.0,
    "sqrt": lambda x: _times(0.5, _power(x, -0.5)),
    "exp": lambda x: ("exp", x),
    "log": lambda x: _power(x, -1.0),
    "sin": lambda x: ("cos", x),
    "cos": lambda x: _times(-1.0, ("sin", x)),
    "tan": lambda x: _power(("cos", x), -2.0),
    "sinh": lambda x: ("cosh", x),
    "cosh": lambda x: ("sinh", x),
    "tanh": lambda x: _plus(1.0, _times(-1.0, _power(("tanh", x), 2.0))),
    "arctan": lambda x: _power(_plus(1.0, _power(x, 2.0)), -1.0),
}
_ALIASES = {"ln": "log", "atan": "arctan", "min": "minimum", "max": "maximum"}
_ARITY = dict.fromkeys(_SLOPES, 1) | {"minimum": 2, "maximum": 2, "where": 3}
RESERVED = {"phi", *_CONSTANTS, *_ARITY, *_ALIASES}
_KEYWORDS = set(keyword.kwlist) - {"and", "or"}
_SLIPS = {
    r"!": "there is no factorial; write its value, as 24 for 4!",
    r"(^|(?<=[-+*/(,]))\s*\|": "write |phi| as abs(phi)",
    r"[{}]": "group with round brackets",
    r"(?<![<>=])=": "give only the right-hand side; comparisons are <, <=, > and >=",
    r"(?<![\w.])[\d.]+(?![eE][-+]?\d)[A-Za-z(]|(?<=\))[\w(]": "write each product with *",
    r"(?<=[\w)])(?<!and)(?<!or) (?!and\b|or\b)[\w(]": "write each product with *",
}


class Formula:
    """A parsed formula. `names` holds the parameters that it uses."""

    def __init__(self, text: str, parameters: Mapping[str, float]) -> None:
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        self._parameters = parameters
        self._source = self.text.replace("^", "**")
        if len(self.text) > MAX_LENGTH:
            raise ConfigError(f"equation.potential: at most {MAX_LENGTH} characters are allowed.")
        if foreign := re.search(r"[^ -~]|[#\\;]", self._source):
            self._fail(f"the character {foreign.group()!r} is not allowed", foreign.start())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                body = ast.parse(self._source, mode="eval").body
            self._trees = [self._read(body)]
            for _ in range(3):
                self._trees.append(_differentiate(self._trees[-1]))
        except SyntaxError as error:
            column = error.offset - 1 if error.offset else len(self._source)
            self._explain(error.msg, column)
        except (RecursionError, MemoryError, OverflowError):
            self._fail("the formula is nested too deeply, or a number is too large", 0)
        with np.errstate(all="ignore"):
            self._limits = [_limit_at_zero(tree) for tree in self._trees]

    @property
    def has_gap(self) -> bool:
        """Whether its value at 0 is only a limit."""
        return self._limits[0] is not None

    def __call__(self, phi: Any, order: int = 0, xp: Any = np) -> Any:
        """The derivative of that `order` (0 to 3) at `phi`, computed by NumPy or `jax.numpy`."""
        tree, limit = self._trees[order], self._limits[order]
        with np.errstate(all="ignore"):
            if limit is None:
                return _evaluate(tree, phi, xp, {}) + xp.zeros_like(phi, dtype=float)
            value, beside = limit
            if xp is np:
                return np.where(phi == 0, value, _evaluate(tree, phi, xp, {}))
            # JAX differentiates what it is given, so it gets a point just beside the gap.
            return _evaluate(tree, phi + beside * (phi == 0), xp, {})

    def _explain(self, syntax_error: str, column: int) -> NoReturn:
        """Python's parser stops at the wrong place, or in its own terms, for the usual slips."""
        words = re.finditer(r"[A-Za-z_]\w*", self._source)
        if found := next((w for w in words if w[0] in _KEYWORDS), None):
            hint = "The quartic coupling is lam" if found[0] == "lambda" else "Pick another name"
            self._fail(f"'{found[0]}' cannot be a name. {hint}", found.start())
        for pattern, problem in _SLIPS.items():
            if found := re.search(pattern, self._source):
                self._fail(problem, found.start())
        self._fail(syntax_error, column)

    def _read(self, node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id="phi"):
                return "phi"
            case ast.Name(id=name) if name in self._parameters:
                self.names.add(name)
                return float(self._parameters[name])
            case ast.Name(id=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(id=name):
                known = suggestion(name, ["phi", *_CONSTANTS, *self._parameters])
                hint = f"Give your own as equation.parameters.{name}=1.0"
                self._fail(f"unknown name '{name}'. {known} {hint}", node.col_offset)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _times(-1.0 if isinstance(sign, ast.USub) else 1.0, self._read(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
                name = _OPERATORS[type(node.op)]
                return _apply(name, self._read(node.left), self._read(node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._read_call(_ALIASES.get(name, name), node)
            case ast.Subscript():
                self._fail("functions take round brackets, as in cos(phi)", node.col_offset)
        allowed = "numbers, names, + - * / ** ^, functions, and comparisons inside where(...)"
        self._fail(f"this is not allowed; a formula has {allowed}", node.col_offset)

    def _read_call(self, name: str, node: ast.Call) -> Tree:
        if name not in _ARITY:
            self._fail(f"unknown function '{name}'. {suggestion(name, _ARITY)}", node.col_offset)
        if len(node.args) != _ARITY[name]:
            self._fail(f"{name} takes {_ARITY[name]} argument(s)", node.col_offset)
        if name == "where":
            return ("where", self._read_condition(node.args[0]), *map(self._read, node.args[1:]))
        arguments = [self._read(argument) for argument in node.args]
        if name in ("minimum", "maximum"):
            return ("where", ("less" if name == "minimum" else "greater", *arguments), *arguments)
        return _apply(name, *arguments)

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
        """`column` counts in the source, where each ^ takes two places."""
        widths = np.cumsum([1 + (character == "^") for character in self.text])
        caret = " " * int(np.searchsorted(widths, column, side="right")) + "^"
        raise ConfigError(f"equation.potential: {problem}\n    {self.text}\n    {caret}") from None


def _evaluate(tree: Tree, phi: Any, xp: Any, done: dict[int, Any]) -> Any:
    """`done` keeps shared branches, of which derivatives have many, from being evaluated twice."""
    if not isinstance(tree, tuple):
        return phi if tree == "phi" else tree
    if id(tree) not in done:
        arguments = [_evaluate(branch, phi, xp, done) for branch in tree[1:]]
        if tree[0] == "power" and tree[2] in range(1, 13):
            # A product is far faster than pow, and JAX can differentiate it at 0.
            done[id(tree)] = math.prod(arguments[:1] * int(tree[2] - 1), start=arguments[0])
        else:
            done[id(tree)] = getattr(xp, tree[0])(*arguments)
    return done[id(tree)]


def _limit_at_zero(tree: Tree) -> tuple[float, float] | None:
    """If the formula is 0/0 or the like at 0 but has a limit: that, and a point that is as good.

    The approach stops once round-off makes the values move more again, as in sin(phi) / phi.
    """
    if not np.isnan(_evaluate(tree, np.float64(0.0), np, {})):
        return None
    distances = 10.0 ** -np.arange(2.0, 31.0)
    sides = _evaluate(tree, np.outer(distances, [1, -1]), np, {}) + np.zeros((len(distances), 2))
    size = np.abs(sides[0]).max() + np.abs(sides[1:]).max(axis=1) + 1e-3
    moves, gaps = np.abs(np.diff(sides.mean(axis=1))), np.abs(sides[1:, 0] - sides[1:, 1])
    small = (moves < 1e-4 * size) & (gaps < 1e-2 * size)
    if not small.any():
        return None
    best = int(small.argmax())
    while best + 1 < len(moves) and moves[best + 1] < moves[best]:
        best += 1
    return float(sides[best + 1].mean()), float(np.clip(distances[best], 1e-5, 1e-4))


def _differentiate(tree: Tree, done: dict[int, Tree] | None = None) -> Tree:
    done = {} if done is None else done
    if not isinstance(tree, tuple):
        return float(tree == "phi")
    if id(tree) not in done:
        done[id(tree)] = _chain_rule(tree, lambda branch: _differentiate(branch, done))
    return done[id(tree)]


def _chain_rule(tree: Tree, d: Callable[[Tree], Tree]) -> Tree:
    match tree:
        case ("add", a, b):
            return _plus(d(a), d(b))
        case ("subtract", a, b):
            return _plus(d(a), _times(-1.0, d(b)))
        case ("multiply", a, b):
            return _plus(_times(d(a), b), _times(a, d(b)))
        case ("divide", a, b):
            of_b = _times(_times(-1.0, a), _times(d(b), _power(b, -2.0)))
            return _plus(_times(d(a), _power(b, -1.0)), of_b)
        case ("power", a, float() as n):
            return _times(_times(n, _power(a, n - 1)), d(a))
        case ("power", a, b):
            of_a = _times(_times(b, d(a)), _power(a, -1.0))
            return _times(tree, _plus(_times(d(b), _apply("log", a)), of_a))
        case ("where", condition, a, b):
            return ("where", condition, d(a), d(b))
    return _times(_SLOPES[tree[0]](tree[1]), d(tree[1]))


def _apply(name: str, *arguments: Tree) -> Tree:
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(getattr(np, name)(*arguments))
    return (name, *arguments)


def _plus(a: Tree, b: Tree) -> Tree:
    return b if a == 0.0 else a if b == 0.0 else _apply("add", a, b)


def _times(a: Tree, b: Tree) -> Tree:
    if a == 0.0 or b == 0.0:
        return 0.0
    return b if a == 1.0 else a if b == 1.0 else _apply("multiply", a, b)


def _power(a: Tree, n: float) -> Tree:
    return 1.0 if n == 0 else a if n == 1 else _apply("power", a, n)
