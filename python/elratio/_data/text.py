"""Text that a file's reader should have made into numbers, or into fewer labels."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._support import DataWarning, Indices, warn

_DIGITS = r"""[\s'"(=]*[-+−–]?\s*[$€£¥₹]?\s*[-+−]?(\d[\d.,'’\s]*|[.,]\d+)([eE][-+]?\d+)?"""
_NUMBER = re.compile(_DIGITS + r"""[\s%$€£¥₹)'"-]*""")
_MEASURE = re.compile(_DIGITS + r"\s*[^\d\s]{0,5}\s*")
#: More levels than this are more likely to be measurements than labels.
MANY_LEVELS = 10
#: A label is rare beside one that has this many times its rows.
RARE = 5


def _written(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _is_float(written: str) -> bool:
    try:
        float(written)
    except ValueError:
        return False
    return True


def as_numbers(counts: Mapping[Any, int]) -> str | None:
    """If most of these labels are numbers: one that shows why they were not read so, and a cure."""
    rows = {_written(label): count for label, count in counts.items()}
    pattern = _MEASURE if len(rows) > MANY_LEVELS else _NUMBER
    alike = [label for label in rows if pattern.fullmatch(label) or _NUMBER.fullmatch(label)]
    if 2 * len(alike) <= len(rows) and 2 * sum(map(rows.__getitem__, alike)) <= sum(rows.values()):
        return None
    unread = [label for label in alike if not _is_float(label)]
    strays = sorted(rows.keys() - set(alike))
    if commas := [
        label for label in unread if re.fullmatch(r"\s*[-+]?[\d.,]*,[\deE+-]+\s*", label)
    ]:
        cure = "read the file with decimal=',' or, if the commas mark thousands, thousands=','"
        return f"{commas[0]!r}; {cure}"
    if grouped := [label for label in unread if re.fullmatch(r"-?\d+(,\d{3})+\.\d+", label)]:
        return f"{grouped[0]!r}; read the file with thousands=','"
    if unread:
        return f"{unread[0]!r}; remove all but the number, and convert it with pandas.to_numeric"
    if strays:
        cure = f"if that marks a missing value, read the file with na_values={strays[:5]}"
        return f"{alike[0]!r}, because of {strays[0]!r}; {cure}"
    return f"{alike[0]!r}; convert it, as with pandas.to_numeric"


def describe(values: Sequence[Any]) -> str:
    """Text that was given in place of numbers, for an error message."""
    if found := as_numbers(Counter(values)):
        return f"numbers written as text, such as {found}"
    shown = next((f", such as {item!r:.40}" for item in values if isinstance(item, str)), "")
    return f"text{shown}; select the numeric columns, or encode it"


def _as_seen(label: str) -> str:
    """A label without what the eye cannot tell apart: spacing, control codes and encodings."""
    words = unicodedata.normalize("NFKC", label).split()
    return " ".join(word for word in ("".join(filter(str.isprintable, w)) for w in words) if word)


def check_labels(labels: Sequence[Any], places: Indices, name: str) -> None:
    """Warn of labels that are blank, or that may be one. `places` are the rows' among them."""
    if fault := _look_alike(labels) or _misspelt(labels, places):
        warn(f"{name} has {fault}", DataWarning)


def _misspelt(labels: Sequence[Any], places: Indices) -> str | None:
    """A rare label that differs from a common one only by case or a full stop. If both are common,
    as the genotypes Aa and AA are, they are meant."""
    if len({str(label).casefold().replace(".", "") for label in labels}) == len(labels):
        return None
    sizes = np.bincount(places[places >= 0], minlength=len(labels))
    if not len(rare := np.flatnonzero(RARE * sizes <= sizes.max(initial=0))):
        return None

    def folded(k: int) -> Any:
        label = labels[k]
        # A point before a digit is part of a number.
        return re.sub(r"\.(?!\d)", "", label).casefold() if isinstance(label, str) else label

    common = np.flatnonzero(sizes >= RARE)
    commonest = {folded(k): k for k in common[np.argsort(sizes[common])].tolist()}
    for k in rare.tolist():
        if RARE * sizes[k] <= sizes[other := commonest.get(folded(k), k)]:
            return (
                f"the label {labels[k]!r} in {sizes[k]:,} row(s), and {labels[other]!r} in "
                f"{sizes[other]:,}, which count as two; if they are one, write them alike"
            )
    return None


def _look_alike(labels: Sequence[Any]) -> str | None:
    odd = [
        label
        for label in labels
        if isinstance(label, str)
        and not (label and label.isascii() and label.isprintable() and "  " not in f" {label} ")
    ]
    seen = {label: label for label in set(labels).difference(odd)} if odd else {}
    for label in odd:
        if not (plain := _as_seen(label)):
            return (
                f"the blank label {label!r}, which counts as a label of its own; if it "
                "marks a missing value, replace it by None"
            )
        if (other := seen.setdefault(plain, label)) != label:
            return (
                f"the labels {other!a} and {label!a}, which count as two; if they are "
                "one, write them alike, as .str.strip() does for space at the ends"
            )
    return None


def check_undeclared(column: Any, places: Any, labels: Any, place: str, name: str) -> None:
    """Warn if a factor that the formula does not mark as one has dates or numbers for levels."""
    is_many, holds = len(labels) > MANY_LEVELS, None
    is_coded = all(str(label).removesuffix(".0").strip().isdigit() for label in labels)
    if column.kind in ("date", "duration") and not column.is_categorical:
        if len(labels) == len(places):
            raise TypeError(f"{place} must hold real numbers, but holds {column.contents()}")
        holds = f"{column.contents()}, for a trend" if is_many else None
    elif not column.is_categorical or (is_many and not is_coded):
        found = as_numbers(dict(zip(labels, np.bincount(places).tolist(), strict=True)))
        held = "categories" if column.is_categorical else "text"
        holds = found and f"numbers as {held}, such as {found}"
    if holds:
        warn(
            f"{place} is taken as a factor of {len(labels)} levels, but holds {holds}. If it is a "
            f"factor, write C({name})",
            DataWarning,
        )
