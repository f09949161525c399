"""Choosing rows by a condition. It is parsed, and worked out here: nothing in it is ever run."""

import ast
from collections.abc import Iterator
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pcpjax._errors import InputError, naming
from pcpjax._reading.columns.condition import parse
from pcpjax._reading.readers import RawTable, cells
from pcpjax._reading.readers.raw_table import EXACT

_LONGEST = 2000
_HOW = (
    'Write comparisons joined by and, or and not, like "pGC > 0.5 and gmag - zmag < 1.6", '
    '"(flags & 8) == 0" or "type in (1, 2)". Text takes \'quotes\', and a column with an odd name '
    "`backticks`."
)
_FUNCTIONS: dict[str, Any] = {
    "abs": np.abs,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "isfinite": np.isfinite,
    "isnan": np.isnan,
}
_BITS: dict[type, Any] = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_SIDES = {ast.Lt: -1, ast.LtE: -1, ast.Eq: 0, ast.GtE: 1, ast.Gt: 1}  # of a number, for a column
_TRUTHS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), 1.0)
_TRUTHS |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), 0.0)
_TRUTHS |= dict.fromkeys(cells.MISSING, np.nan)
_UNKNOWN = 0.5  # between false and true, so that `and` is the least and `or` the greatest


def selected(table: RawTable, condition: str) -> np.ndarray:
    """Return whether each row meets the condition.

    One that lacks a value needed to tell does not.
    """
    with naming("select"), np.errstate(all="ignore"):
        if not isinstance(condition, str) or len(condition) > _LONGEST:
            raise InputError(f"a condition is text of at most {_LONGEST} characters. {_HOW}")
        try:
            truth = _Condition(table, condition).holds()
        except (SyntaxError, RecursionError, OverflowError):
            raise InputError(f"{condition!r} cannot be read. {_HOW}") from None
    return np.broadcast_to(truth == 1, len(table))


def named_in(table: RawTable, condition: str) -> list[str]:
    """Return the columns that a sound condition reads."""
    operands = _Condition(table, condition).operands.values()
    words = [word for kind, word in operands if kind in ("name", "quoted")]
    return [table.label(word) for word in words if table.find(word) is not None]


def bounds_of(table: RawTable, condition: str) -> list[tuple[str, float, float]]:
    """Return columns, each with a closed range outside which no row meets a sound condition."""
    parsed = _Condition(table, condition)
    return list(parsed.bounds(parsed.tree))


def truths(table: RawTable, name: str) -> np.ndarray:
    """Return a column of flags as 1 and 0, with NaN for blanks."""
    texts, rows = np.unique(table.labels(name), return_inverse=True)
    words = [text.lower() for text in texts.tolist()]
    if odd := set(words) - set(_TRUTHS):
        raise InputError(f"column '{name}' holds '{min(odd)[:40]}', which is not true or false.")
    return np.array([_TRUTHS[word] for word in words])[rows]


def is_flag(table: RawTable, name: str) -> bool:
    """Return whether a column holds only true, false and blanks."""
    column = table.columns[table.place(name)]
    if column.dtype.kind == "f":
        return column.ndim == 1 and bool(np.all(np.isin(column, (0, 1)) | np.isnan(column)))
    return all(text.lower() in _TRUTHS for text in np.unique(table.labels(name)).tolist())


class _Condition:
    """An evaluator of conditions.

    Numbers are floats, or Python's integers where a float would round them.
    """

    def __init__(self, table: RawTable, text: str) -> None:
        self.table = table
        self.columns: dict[str, np.ndarray] = {}
        self.tree, self.operands = parse(text.strip(), _FUNCTIONS, partial(is_flag, table))

    def holds(self) -> np.ndarray:
        return self._truth(self.tree)

    def bounds(self, node: ast.expr) -> Iterator[tuple[str, float, float]]:
        match node:
            case ast.BoolOp(ast.And(), values):
                for value in values:
                    yield from self.bounds(value)
            case ast.Compare(left, signs, others):
                for sign, sides in zip(signs, pairwise([left, *others]), strict=True):
                    yield from self._bound(type(sign), *sides)

    def _bound(self, sign: type, *sides: ast.expr) -> Iterator[tuple[str, float, float]]:
        for order, (column, other) in ((1, sides), (-1, sides[::-1])):
            kind, name = self._operand(column)
            digits = other.operand if isinstance(other, ast.UnaryOp) else other
            is_simple = kind in ("name", "quoted") and self._operand(digits)[0] == "number"
            if is_simple and sign in _SIDES and abs(value := self._number(other).item()) < EXACT:
                side = order * _SIDES[sign]
                low, high = (value if side >= 0 else -np.inf), (value if side <= 0 else np.inf)
                yield self.table.label(name), low, high

    def _operand(self, node: ast.expr) -> tuple[str, str]:
        kind, word = (
            self.operands.get(node.id, ("", "")) if isinstance(node, ast.Name) else ("", "")
        )
        if kind == "name" and word.lower() in ("true", "false") and word not in self.table.names:
            return "number", str(int(word.lower() == "true"))
        return kind, word

    def _truth(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.BoolOp(sign, values):
                join = np.minimum if isinstance(sign, ast.And) else np.maximum
                return reduce(join, map(self._truth, values))
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - self._truth(operand)
            case ast.Compare(left, signs, others):
                return reduce(np.minimum, map(self._compared, signs, pairwise([left, *others])))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.Call(
                ast.Name("isfinite" | "isnan")
            ):
                return _compare(np.not_equal, self._number(node), np.array(0.0))
        kind, word = self._operand(node)
        if kind not in ("name", "quoted"):
            raise SyntaxError
        return np.nan_to_num(truths(self.table, word), nan=_UNKNOWN)

    def _compared(self, sign: ast.cmpop, sides: tuple[ast.expr, ast.expr]) -> np.ndarray:
        if isinstance(sign, ast.In | ast.NotIn):
            listed = sides[1].elts if isinstance(sides[1], ast.Tuple) else [sides[1]]
            matches = (self._compared(ast.Eq(), (sides[0], one)) for one in listed)
            found = reduce(np.maximum, matches, np.array(0.0))
            return found if isinstance(sign, ast.In) else 1 - found
        compare, operands = _COMPARISONS[type(sign)], [self._operand(side) for side in sides]
        kinds = {kind for kind, _ in operands}
        if "text" not in kinds:
            return _compare(compare, *map(self._number, sides))
        if not isinstance(sign, ast.Eq | ast.NotEq) or kinds & {"", "number"}:
            raise InputError(f"text is compared with a column, by ==, != or in. {_HOW}")
        texts = [np.array(w) if kind == "text" else self.table.labels(w) for kind, w in operands]
        return np.asarray(compare(*texts), dtype=float)

    def _number(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return _calculate(type(sign), self._number(left), self._number(right))
            case ast.BinOp(left, sign, right) if type(sign) in _BITS:
                return _on_bits(type(sign), self._number(left), self._number(right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Invert() as sign, operand):
                value = self._number(operand)
                return (
                    value if isinstance(sign, ast.UAdd) else -value - isinstance(sign, ast.Invert)
                )
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                value = self._number(argument)
                if name == "abs":
                    return np.abs(value)
                return _FUNCTIONS[name](value.astype(float)).astype(float)
        kind, word = self._operand(node)
        if kind in ("", "text"):
            raise SyntaxError
        return _literal(word) if kind == "number" else self._column(word)

    def _column(self, name: str) -> np.ndarray:
        if name not in self.columns:
            try:
                self.columns[name] = self.table.exact_numbers(name)
            except InputError:
                if not is_flag(self.table, name):
                    raise
                self.columns[name] = truths(self.table, name)
        return self.columns[name]


def _literal(word: str) -> np.ndarray:
    is_based = word[:2].lower() in ("0x", "0b")
    value = int(word, 0) if is_based else int(word) if word.isdecimal() else float(word)
    return np.array([value], dtype=object if abs(value) >= EXACT else float)


def _is_missing(values: np.ndarray) -> np.ndarray:
    return np.isnan(values.astype(float))


def _compare(compare: Any, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.where(_is_missing(left) | _is_missing(right), _UNKNOWN, compare(left, right))


def _integers(values: np.ndarray) -> np.ndarray:
    """Convert whole values to Python's integers, so that long ones stay exact beside them."""
    if values.dtype == object:
        return values
    whole = (np.abs(values) < 2.0**63) & (values % 1 == 0)
    return np.where(whole, np.where(whole, values, 0).astype(np.int64).astype(object), values)


def _calculate(sign: type, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    is_exact = object in (left.dtype, right.dtype) and sign not in (ast.Div, ast.Pow)
    if is_exact and not (sign is ast.Mod and np.any(right == 0)):
        return _ARITHMETIC[sign](_integers(left), _integers(right))
    return _ARITHMETIC[sign](left.astype(float), right.astype(float))


def _on_bits(sign: type, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    missing = _is_missing(left) | _is_missing(right)
    sides = [np.where(missing, 0, side) for side in (left, right)]
    if any(np.any(~(side.astype(float) % 1 == 0)) for side in sides):
        raise InputError("&, |, << and >> take whole numbers. To join conditions, use and or or.")
    is_shift = sign in (ast.LShift, ast.RShift)
    if is_shift and not np.all((sides[1] >= 0) & (sides[1] < 64)):
        raise InputError("bits are shifted by 0 to 63 places.")
    if sign is ast.LShift or any(np.any(np.abs(side) >= EXACT) for side in sides):
        result = _BITS[sign](*map(np.frompyfunc(int, 1, 1), sides))
    else:
        result = _BITS[sign](*(side.astype(np.int64) for side in sides)).astype(float)
    return np.where(missing, np.nan, result)
