"""Choosing rows by a condition. It is parsed, and worked out here: nothing in it is ever run."""

import ast
import re
import warnings
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pcpjax._errors import InputError, naming
from pcpjax._field.readers import RawTable

_LONGEST = 2000
_HOW = (
    'Write comparisons joined by and, or and not, like "pGC > 0.5 and gmag - zmag < 1.6". Text '
    "takes 'quotes', and a column with an odd name `backticks`."
)
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'[^']*'|"[^"]*")|(?P<quoted>`[^`]+`)"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||[-+*/%()<>=&|!~]))"
)
_WORDS = {"&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", "~": "not", "=": "=="}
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
_TRUTHS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), 1.0)
_TRUTHS |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), 0.0) | {"": np.nan, "nan": np.nan}
_UNKNOWN = 0.5  # between false and true, so that `and` is the least and `or` the greatest


def selected(table: RawTable, condition: str) -> np.ndarray:
    """Whether each row meets the condition. One that lacks a value needed to tell does not."""
    with naming("select"), np.errstate(all="ignore"):
        if not isinstance(condition, str) or len(condition) > _LONGEST:
            raise InputError(f"a condition is text of at most {_LONGEST} characters. {_HOW}")
        try:
            truth = _Condition(table, condition).holds()
        except (SyntaxError, RecursionError):
            raise InputError(f"{condition!r} cannot be read. {_HOW}") from None
    return np.broadcast_to(truth == 1, len(table))


def truths(table: RawTable, name: str) -> np.ndarray:
    """A column of flags as 1 and 0, with NaN for blanks."""
    cells = [cell.lower() for cell in table.text(name)]
    if odd := set(cells) - set(_TRUTHS):
        raise InputError(f"column '{name}' holds '{min(odd)[:40]}', which is not true or false.")
    return np.array([_TRUTHS[cell] for cell in cells])


class _Condition:
    def __init__(self, table: RawTable, text: str) -> None:
        self.table, self.text = table, text.strip()
        self.operands: dict[str, tuple[str, str]] = {}

    def holds(self) -> np.ndarray:
        # Python's parser sees only our own placeholders and signs, and lends us its precedence.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(" ".join(self._tokens()), mode="eval")
        return self._truth(tree.body)

    def _tokens(self) -> list[str]:
        tokens, place = [], 0
        while place < len(self.text):
            if not (match := _TOKEN.match(self.text, place)):
                raise SyntaxError
            kind, place = str(match.lastgroup), match.end()
            word = match[kind]
            is_call = word == "abs" and self.text[place:].lstrip().startswith("(")
            if kind == "sign" or is_call or word.lower() in ("and", "or", "not"):
                tokens.append(_WORDS.get(word, word.lower()))
            else:
                tokens.append(f"operand{len(tokens)}")
                self.operands[tokens[-1]] = kind, word[1:-1] if kind in ("text", "quoted") else word
        if tokens.count("(") > 100:
            raise SyntaxError
        return tokens

    def _operand(self, node: ast.expr) -> tuple[str, str]:
        return self.operands.get(node.id, ("", "")) if isinstance(node, ast.Name) else ("", "")

    def _truth(self, node: ast.expr) -> np.ndarray:
        if isinstance(node, ast.BoolOp):
            join = np.minimum if isinstance(node.op, ast.And) else np.maximum
            return reduce(join, map(self._truth, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return 1 - self._truth(node.operand)
        if isinstance(node, ast.Compare):
            pairs = pairwise([node.left, *node.comparators])
            return reduce(np.minimum, map(self._compared, node.ops, pairs))
        kind, word = self._operand(node)
        if kind not in ("name", "quoted"):
            raise SyntaxError
        return np.nan_to_num(truths(self.table, word), nan=_UNKNOWN)

    def _compared(self, sign: ast.cmpop, sides: tuple[ast.expr, ast.expr]) -> np.ndarray:
        compare, operands = _COMPARISONS[type(sign)], [self._operand(side) for side in sides]
        if any(kind == "text" for kind, _ in operands):
            if not isinstance(sign, ast.Eq | ast.NotEq) or {"", "number"} & {
                k for k, _ in operands
            }:
                raise InputError(f"text is compared with a column, by == or !=. {_HOW}")
            texts = [word if k == "text" else self.table.text(word) for k, word in operands]
            return compare(*(np.array(text, dtype=str) for text in texts)).astype(float)
        left, right = map(self._number, sides)
        return np.where(np.isnan(left) | np.isnan(right), _UNKNOWN, compare(left, right))

    def _number(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return _ARITHMETIC[type(sign)](self._number(left), self._number(right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._number(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.Call(ast.Name("abs"), [argument], []):
                return np.abs(self._number(argument))
        kind, word = self._operand(node)
        if kind in ("", "text"):
            raise SyntaxError
        return np.array(float(word)) if kind == "number" else self.table.numbers(word)
