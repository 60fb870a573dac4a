"""Step sizes and frequencies as the papers write them: `4c/n`, `c/(30n)`, `2n`. Parsed, never evaluated as code."""

import math
import re
from collections.abc import Callable
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

MAX_LENGTH = 200
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|sqrt|\*\*|\S")
_TYPOGRAPHY = str.maketrans("×·⋅−÷", "***-/")
_TYPICAL = {"c": 1.0, "s": 0.01, "n": 1000.0}


class _Parser:
    """Recursive descent that computes as it reads."""

    def __init__(self, text: str, symbol: Callable[[str], float]) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY).lower()))]
        self.symbol = symbol

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def close(self, closing: str) -> float:
        value = self.sum()
        if self.tokens[-1] != closing:
            raise ValueError(f"unexpected '{self.tokens[-1]}'" if self.tokens[-1] else "a ')' is missing")
        self.tokens.pop()
        return value

    def sum(self) -> float:
        value = self.product()
        while operator := self.take("+", "-"):
            value += self.product() if operator == "+" else -self.product()
        return value

    def product(self) -> float:
        value, operator = self.power(), ""
        while True:
            if self.tokens[-1].isalpha() or self.tokens[-1] == "(":
                if operator == "/":
                    raise ValueError("a product after '/' is ambiguous; write c/(30n) or (c/30)n, with brackets")
            elif not (operator := self.take("*", "/")):
                return value
            value = value / self.power() if operator == "/" else value * self.power()

    def power(self) -> float:
        if sign := self.take("+", "-"):
            return self.power() if sign == "+" else -self.power()
        base = self.atom()
        return math.pow(base, self.power()) if self.take("^", "**") else base

    def atom(self) -> float:
        token = self.tokens.pop()
        if token == "(":
            return self.close(")")
        if token == "sqrt" and self.take("("):
            return math.sqrt(self.close(")"))
        if token in _TYPICAL:
            return self.symbol(token)
        if re.match(r"\.?[0-9]", token):
            return float(token)
        raise ValueError(f"unexpected '{token}'; the symbols are c, s and n" if token else "it ends too early")


def evaluate(expression: float | str, symbol: Callable[[str], float]) -> float:
    """The value, which must be positive and finite. `symbol` is asked only for the symbols that occur."""
    text = str(expression)
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have {MAX_LENGTH} characters, and this one has {len(text)}")
    try:
        if text.count("(") > 20:
            raise ValueError("it has more than 20 brackets")
        value = _Parser(text, symbol).close("")
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"bad expression '{text}': {error}") from None
    if not 0 < value < math.inf:
        raise ValueError(f"'{text}' must be positive and finite")
    return value


def _scalar(value: object) -> object:
    if not isinstance(value, int | float | str):
        raise ValueError("expected a number or an expression such as 4c/n")
    return value if isinstance(value, str) else float(value)


def _checked(expression: float | str) -> float | str:
    evaluate(expression, _TYPICAL.__getitem__)
    return expression


Expression = Annotated[float | str, BeforeValidator(_scalar), AfterValidator(_checked)]
