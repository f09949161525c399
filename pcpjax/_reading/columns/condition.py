"""The text of a condition as a syntax tree. Python's parser sees only our own placeholders."""

import ast
import re
import warnings
from collections.abc import Callable, Collection

Operands = dict[str, tuple[str, str]]  # by placeholder: its kind, and its text

_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'[^']*'|"[^"]*")|(?P<quoted>`[^`]+`)"""
    r"|(?P<number>0[xX][0-9a-fA-F]+|0[bB][01]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|<>|<<|>>|&&|\|\||[-+*/%()\[\],<>=&|!~]))"
)
_SPELLINGS = {"&&": "and", "||": "or", "!": "not", "=": "==", "<>": "!=", "[": "(", "]": ",)"}
_KEYWORDS = ("and", "or", "not", "in")
_LOGIC = {"&": "and", "|": "or"}
_COMPARING = {"<", "<=", ">", ">=", "==", "!=", *_KEYWORDS}
_DEEPEST = 100


def parse(
    text: str, functions: Collection[str], is_flag: Callable[[str], bool]
) -> tuple[ast.expr, Operands]:
    """Parse a condition, and raise SyntaxError for anything else.

    Args:
        is_flag: Whether the column of a name holds only true and false.
    """
    operands: Operands = {}
    tokens: list[str] = []
    place = 0
    while place < len(text):
        if not (match := _TOKEN.match(text, place)):
            raise SyntaxError
        kind, place = str(match.lastgroup), match.end()
        word = match[kind]
        is_call = word.lower() in functions and text[place:].lstrip().startswith("(")
        if kind == "sign" or is_call or word.lower() in _KEYWORDS:
            tokens += _SPELLINGS.get(word, word.lower()).replace(",)", ", )").split()
        else:
            tokens.append(f"operand{len(tokens)}")
            operands[tokens[-1]] = kind, word[1:-1] if kind in ("text", "quoted") else word
    if tokens.count("(") > _DEEPEST:
        raise SyntaxError
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = " ".join(_Signs(operands, is_flag).settle(_nested(tokens)))
        return ast.parse(source, mode="eval").body, operands


def _nested(tokens: list[str]) -> list:
    """Return the tokens with a list for each pair of brackets."""
    open_groups: list[list] = [[]]
    for token in tokens:
        if token == "(":
            open_groups[-1].append([])
            open_groups.append(open_groups[-1][-1])
        elif token != ")":
            open_groups[-1].append(token)
        elif len(open_groups) > 1:
            open_groups.pop()
        else:
            raise SyntaxError
    if len(open_groups) > 1:
        raise SyntaxError
    return open_groups[0]


def _flat(group: list) -> list[str]:
    return [t for item in group for t in (_flat(item) if isinstance(item, list) else [item])]


class _Signs:
    """A pass that tells `&`, `|` and `~` between conditions from the same signs between bits.

    `a > 1 & b > 2` joins two conditions, while `flags & 8 == 0` tests a bit.
    """

    def __init__(self, operands: Operands, is_flag: Callable[[str], bool]) -> None:
        self.operands, self.is_flag = operands, is_flag

    def settle(self, group: list) -> list[str]:
        parts: list[list] = [[]]
        signs = []
        for item in group:
            if item in ("&", "|", "and", "or", ","):
                signs.append(item)
                parts.append([])
            else:
                parts[-1].append(item)
        on_bits = [
            sign in _LOGIC and self._joins_bits(parts[k], parts[k + 1], signs[k - 1] if k else "")
            for k, sign in enumerate(signs)
        ]
        tokens = []
        for k, part in enumerate(parts):
            if self._columns(part) and "~" in part and any(on_bits[max(k - 1, 0) : k + 1]):
                raise SyntaxError  # is it the column that is negated, or the test?
            for item in part:
                if isinstance(item, list):
                    tokens += ["(", *self.settle(item), ")"]
                else:
                    tokens.append("not" if item == "~" and self._columns(part) else item)
            if k < len(signs):
                tokens.append(signs[k] if on_bits[k] else _LOGIC.get(signs[k], signs[k]))
        return tokens

    def _joins_bits(self, left: list, right: list, before: str) -> bool:
        if not self._columns(right):
            if self._compares(left) and not self._columns(left[-1:]):
                raise SyntaxError  # as in a > 1 & 8
            return True
        if not self._columns(left):  # a mask that stands first, and not the end of a test
            return not (self._compares(left) or before in _LOGIC)
        if self._compares(left) or self._compares(right):
            return False
        return not all(map(self.is_flag, self._columns([left, right])))

    def _columns(self, part: list) -> list[str]:
        found = (self.operands.get(token, ("", "")) for token in _flat(part))
        return [word for kind, word in found if kind in ("name", "quoted")]

    def _compares(self, part: list) -> bool:
        is_negated = part[:1] == ["~"] and bool(self._columns(part))
        return is_negated or not _COMPARING.isdisjoint(_flat(part))
