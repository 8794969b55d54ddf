"""Contrasts written in the parameters' names, such as "wt - 2 * hp". The text is never run."""

from __future__ import annotations

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from .._support import Floats
from .parameters import UnknownNameError

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])")
_WORD = re.compile(r"[^\s+*/()-]+")
MAX_DEPTH = 50


class _Parser:
    """Recursive descent. A value is a weight on each parameter, and then a constant."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.rest, self.names = text, text.strip(), names

    def fail(self, reason: str) -> ValueError:
        return ValueError(f"the contrast {self.text!r:.200} {reason}")

    def take(self, symbols: str) -> str:
        found = self.rest[:1] if self.rest and self.rest[0] in symbols else ""
        self.rest = self.rest[len(found) :].lstrip()
        return found

    def sum(self, depth: int) -> Floats:
        total = self.product(depth)
        while symbol := self.take("+-"):
            total = total + (1 if symbol == "+" else -1) * self.product(depth)
        return total

    def product(self, depth: int) -> Floats:
        value = self.atom(depth, False)
        while symbol := self.take("*/"):
            other = self.atom(depth, bool(value[:-1].any()) or symbol == "/")
            if symbol == "*" and not value[:-1].any():
                value, other = other, value
            if other[:-1].any():
                raise self.fail("is not linear; for a product or a ratio, use transform or compare")
            with np.errstate(all="ignore"):
                value = value * other[-1] if symbol == "*" else value / other[-1]
        return value

    def atom(self, depth: int, is_factor: bool) -> Floats:
        """With `is_factor`, or before a *, digits are a number even if they are also a name."""
        if depth > MAX_DEPTH:
            raise self.fail("is nested too deeply")
        value: Floats = np.zeros(len(self.names) + 1)
        number, written = _NUMBER.match(self.rest), self.name()
        if number and not (written and len(written[0]) > number.end()):
            is_factor |= self.rest[number.end() :].lstrip().startswith("*")
            written = None if is_factor else written
        if written:
            value[self.names.index(written[1])], length = 1, len(written[0])
        elif number and not is_factor and any(map(_NUMBER.fullmatch, self.names)):
            # Where names are numbers, another is more likely a slip than a constant.
            raise self.unknown()
        elif number:
            value[-1], length = float(number[0]), number.end()
        elif sign := self.take("+-"):
            return (1 if sign == "+" else -1) * self.atom(depth + 1, is_factor)
        elif self.take("("):
            value = self.sum(depth + 1)
            if not self.take(")"):
                raise self.fail("lacks a closing parenthesis")
            return value
        else:
            raise self.unknown()
        self.rest = self.rest[length:].lstrip()
        return value

    def name(self) -> tuple[str, str] | None:
        """The longest name that the rest starts with, as it is written and as it is."""
        forms = ((form, name) for name in self.names for form in (name, f"`{name}`") if form)
        found = [
            (form, name)
            for form, name in forms
            if self.rest.startswith(form) and not _WORD.match(self.rest, len(form))
        ]
        longest = max(found, key=lambda each: len(each[0]), default=None)
        if longest and self.names.count(longest[1]) > 1:
            raise self.fail(f"has {longest[1]!r}, which names more than one parameter")
        return longest

    def unknown(self) -> ValueError:
        if not (word := _WORD.match(self.rest)):
            return self.fail(
                f"lacks a name or a number before {self.rest!r:.20}"
                if self.rest
                else "ends too soon"
            )
        if "=" in word[0]:
            return self.fail("has an equals sign; give its left side, and then test the right")
        near = get_close_matches(word[0].strip("`"), self.names, 3, 0.0)
        return UnknownNameError(
            f"the contrast has {word[0]!r:.60}, which is not among the parameters; the nearest "
            f"names are {', '.join(map(repr, near))}"
        )


def parse(texts: Sequence[str], names: Sequence[str]) -> tuple[Floats, Floats]:
    """The matrix and the offset."""
    rows = []
    for text in texts:
        parser = _Parser(text, names)
        rows.append(parser.sum(0))
        if parser.rest:
            raise (
                parser.unknown()
                if "=" in parser.rest[:1]
                else parser.fail(f"lacks an operator before {parser.rest!r:.20}")
            )
        if not (rows[-1][:-1].any() and np.isfinite(rows[-1]).all()):
            raise parser.fail("must give some parameter a weight that is finite, and not zero")
    return np.array(rows)[:, :-1], np.array(rows)[:, -1]
