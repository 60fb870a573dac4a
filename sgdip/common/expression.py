"""Step sizes and stops as the papers write them: `4c/n`, `c/2 * k^-0.3`, `2*delta^-0.66`. Parsed, never run as code."""

import re
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from sgdip.common.types import Array

MAX_LENGTH = 200
MAX_BRACKETS = 20
SYMBOLS = ("c", "s", "n", "k", "delta", "nu", "M")

Lookup = Callable[[str], Any]  # a symbol's name -> its value
Term = Callable[[Lookup], Any]

_UNARY: dict[str, Any] = {
    name: getattr(np, name) for name in ("sqrt", "exp", "log2", "log10", "log", "floor", "ceil", "abs", "cos", "sin")
}
_VARIADIC: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_WORDS = "|".join([*_UNARY, *_VARIADIC, "mod", "delta", "nu", "pi"])
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|{_WORDS}|\*\*|\S")
_TYPOGRAPHY = str.maketrans(dict(zip("×·⋅−÷δνπ", ["*", "*", "*", "-", "/", "delta", "nu", "pi"], strict=True)))
_TYPICAL = {"c": 1.0, "s": 0.01, "n": 1000.0}  # values with which an expression's sign is tried


class Parsed(NamedTuple):
    """An expression as a function of its symbols' values, and the symbols that occur in it."""

    value: Term
    symbols: frozenset[str]


def _applied(function: Any, *terms: Term) -> Term:
    """Return the term that applies a function to the values of these terms."""
    return lambda lookup: function(*(term(lookup) for term in terms))


class _Parser:
    """A recursive-descent parser. Each rule of the grammar is a method that returns a `Term`.

    sum     = product {("+" | "-") product}
    product = power {["*" | "/"] power}          two factors side by side, as in 4c, are multiplied
    power   = ("+" | "-") power | atom [("^" | "**") power]
    atom    = number | symbol | "(" sum ")" | function "(" sum {"," sum} ")"
    """

    def __init__(self, text: str) -> None:
        # A stack with the next token on top, and an empty one for the end of the text.
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY).lower()))]
        self.symbols: set[str] = set()

    def take(self, *wanted: str) -> str:
        """Take the next token if it is among those wanted, and return it. Otherwise return the empty string."""
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token != wanted:
            raise ValueError(f"unexpected '{token}'" if token else f"a '{wanted}' is missing")

    def sum(self) -> Term:
        term = self.product()
        while operator := self.take("+", "-"):
            term = _applied(_OPERATORS[operator], term, self.product())
        return term

    def product(self) -> Term:
        term = self.power()
        operator = "*"
        while True:
            is_side_by_side = self.tokens[-1][:1].isalpha() or self.tokens[-1] == "("
            if is_side_by_side and operator == "/":
                raise ValueError("a product after '/' is ambiguous; write c/(30n) or (c/30)n, with brackets")
            operator = "*" if is_side_by_side else self.take("*", "/")
            if not operator:
                return term
            term = _applied(_OPERATORS[operator], term, self.power())

    def power(self) -> Term:
        if sign := self.take("+", "-"):
            return self.power() if sign == "+" else _applied(np.negative, self.power())
        base = self.atom()
        return _applied(np.power, base, self.power()) if self.take("^", "**") else base

    def atom(self) -> Term:
        token = self.tokens.pop()
        if token == "(":
            term = self.sum()
            self.expect(")")
            return term
        if token in (*_UNARY, *_VARIADIC, "mod"):
            return self.call(token)
        name = "M" if token == "m" else token  # the tokens are in lower case
        if name in SYMBOLS:
            self.symbols.add(name)
            return lambda lookup: lookup(name)
        if token == "pi" or re.match(r"\.?[0-9]", token):
            number = np.pi if token == "pi" else float(token)
            return lambda lookup: number
        if not token:
            raise ValueError("it ends too early")
        raise ValueError(f"unexpected '{token}'; the symbols are {', '.join(SYMBOLS)}")

    def call(self, name: str) -> Term:
        self.expect("(")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if name in _VARIADIC:
            return _applied(lambda *values: reduce(_VARIADIC[name], values), *arguments)
        function = np.mod if name == "mod" else _UNARY[name]
        count = 2 if name == "mod" else 1
        if len(arguments) != count:
            raise ValueError(f"{name} takes {count} value{'s' if count > 1 else ''}, not {len(arguments)}")
        return _applied(function, *arguments)


@lru_cache(maxsize=1024)
def parse(expression: float | str) -> Parsed:
    """Parse a number or an expression. A ValueError says what is wrong with it."""
    text = str(expression)
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have {MAX_LENGTH} characters, and this one has {len(text)}")
    try:
        if text.count("(") > MAX_BRACKETS:
            raise ValueError(f"it has more than {MAX_BRACKETS} brackets")
        # A misspelt word is named whole, before the parser can take it for a product of one-letter symbols.
        for word in re.findall(r"(?<![0-9.a-z])[a-z]{2,}[0-9]*", text.lower()):
            if not re.fullmatch(rf"({_WORDS}|[csnkm])+[0-9]*", word):
                raise ValueError(f"unexpected '{word}'; the symbols are {', '.join(SYMBOLS)}")
        parser = _Parser(text)
        term = parser.sum()
        parser.expect("")
    except ValueError as error:
        raise ValueError(f"bad expression '{text}': {error}") from None
    return Parsed(term, frozenset(parser.symbols))


def evaluate(expression: float | str, symbol: Lookup) -> float:
    """Return the value, which must be positive and finite. `symbol` is asked only for the symbols that occur."""
    with np.errstate(all="ignore"):
        value = float(parse(expression).value(lambda name: float(symbol(name))))
    if not 0 < value < np.inf:
        raise ValueError(f"'{expression}' must be positive and finite, and is {value:g}")
    return value


def in_steps(expression: float | str, symbol: Lookup) -> Callable[[Array], Array]:
    """Return the expression as a function of an array of steps k, whose values have the shape of k."""
    term, symbols = parse(expression)
    known = {name: float(symbol(name)) for name in symbols - {"k"}}

    def values(k: Array) -> Array:
        with_k = known | {"k": np.asarray(k, float)}
        with np.errstate(all="ignore"):
            return np.broadcast_to(term(with_k.__getitem__), np.shape(k))

    return values


def _scalar(value: object) -> object:
    if not isinstance(value, int | float | str):
        raise ValueError("expected a number or an expression such as 4c/n")
    return value if isinstance(value, str) else float(value)


def _well_formed(expression: float | str) -> float | str:
    parse(expression)
    return expression


def _constant(expression: float | str) -> float | str:
    symbols = parse(expression).symbols
    if "k" in symbols:
        raise ValueError(f"'{expression}' cannot depend on the step k; a schedule of step sizes goes in `step`")
    if symbols <= _TYPICAL.keys():  # a wrong sign shows before any matrix is built
        evaluate(expression, _TYPICAL.__getitem__)
    return expression


Expression = Annotated[float | str, BeforeValidator(_scalar), AfterValidator(_constant)]
StepExpression = Annotated[float | str, BeforeValidator(_scalar), AfterValidator(_well_formed)]  # may use k
