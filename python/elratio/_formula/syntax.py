"""A formula's factors and terms. formulaic is given only the operators, with a safe name in place
of each factor, so no spelling of a column or a level can change what a formula means."""

from __future__ import annotations

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from .._support import optional

_TOKEN = re.compile(r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|%in%|[\w.]+|.""", re.DOTALL)


class Code(NamedTuple):
    """One factor: a column's name, or a Python expression."""

    text: str
    tree: ast.expr
    #: The nodes that stand for columns of the data, with their labels, and the other free names.
    columns: dict[ast.AST, str]
    names: list[ast.Name]


class Side(NamedTuple):
    """One side of a formula, as formulaic parses the `skeleton`, in which vk is the k-th text."""

    skeleton: str
    part: str
    texts: tuple[str, ...]

    def terms(self) -> Iterator[tuple[list[str], float]]:
        """Each term's factors, and the number that multiplies it."""
        for term in _parsed(self.skeleton, self.part):
            names = [factor.expr for factor in term.factors]
            scale = math.prod(float(each) for each in names if each[0] != "v")
            yield [self.texts[int(each[1:])] for each in names if each[0] == "v"], scale

    def names(self) -> list[str]:
        return [_restored(str(term), self.texts) for term in _parsed(self.skeleton, self.part)]

    def factors(self) -> list[str]:
        return list(dict.fromkeys(text for factors, _ in self.terms() for text in factors))

    def blocks(self, spanning: Collection[str]) -> list[list[dict[str, bool]]]:
        """Each term's products of factors, with whether each must lose a column to keep the rank
        full. Only those `spanning` the intercept can."""
        if not spanning:
            return [[dict.fromkeys(factors, False)] for factors, _ in self.terms()]
        found = _blocks(self.skeleton, self.part, tuple(text in spanning for text in self.texts))
        return [[{self.texts[int(k)]: bool(v) for k, v in b} for b in term] for term in found]


def _restored(skeleton: str, texts: Sequence[str]) -> str:
    return re.sub(r" ?\bv(\d+) ?", lambda found: texts[int(found[1])], skeleton)


@lru_cache(maxsize=64)
def _parsed(skeleton: str, part: str) -> Any:
    formulaic = optional("formulaic", "formula")
    side = getattr(formulaic.Formula(skeleton), part, None)
    if not isinstance(side, formulaic.SimpleFormula):
        raise ValueError("the formula must have a response and one set of terms, as in 'y ~ x'")
    return side


@lru_cache(maxsize=64)
def _blocks(skeleton: str, part: str, spans: tuple[bool, ...]) -> Any:
    """They are read off the columns that formulaic makes of factors with two levels."""
    pandas = optional("pandas", "formula")
    frame = {f"v{k}": pandas.Categorical([0, 1]) if s else [0.0, 1.0] for k, s in enumerate(spans)}
    spec = _parsed(skeleton, part).get_model_matrix(pandas.DataFrame(frame)).model_spec
    terms = ([spec.column_names[j] for j in columns] for columns in spec.term_indices.values())
    return [[re.findall(r"v(\d+)(\[T)?", k) for k in names if "[1]" not in k] for names in terms]


def _pieces(formula: str) -> Iterator[list[str]]:
    """The tokens of each factor, and each other token alone."""
    piece: list[str] = []
    depth = 0
    for token in _TOKEN.findall(formula):
        if depth or re.match(r"[\w.{`]", token) or (piece and token in ("(", "[")):
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            piece.append(token)
        else:
            yield from filter(None, [piece, [token]])
            piece = []
    yield from filter(None, [piece])


def _code(tokens: list[str], labels: Collection[str], keywords: Collection[str] = ()) -> Code:
    if len(tokens) == 1 and tokens[0] not in ("`", "{"):
        return _name(tokens[0].strip("`"), labels)
    tokens = tokens[1:-1] if tokens[0] == "{" and tokens[-1] == "}" else tokens
    quoted = {f"_{k}_": t for k, t in enumerate(tokens) if t[:-1].startswith("`") or t in keywords}
    source = "".join(f" _{k}_ " if f"_{k}_" in quoted else t for k, t in enumerate(tokens))
    try:
        tree = ast.parse(source.strip(), mode="eval").body
    except SyntaxError as error:
        if not keywords and (keywords := set(filter(keyword.iskeyword, labels)) & {*tokens}):
            return _code(tokens, labels, keywords)
        raise ValueError(f"the formula cannot be parsed at {''.join(tokens)}") from error
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
    # Python reads a name such as µ in its normal form.
    spelt = {unicodedata.normalize("NFKC", k): k for k in labels} | {k: k for k in labels}
    code = Code("", tree, {}, [])
    for node in (n for n in nodes if isinstance(n, ast.Name) and n.id not in bound):
        label = quoted.get(node.id, node.id).strip("`")
        node.id = f"`{label}`" if node.id in quoted else label
        if node in calls and label == "Q" and calls[node].args:
            if not isinstance(argument := calls[node].args[0], ast.Constant):
                raise ValueError("in a formula, Q takes a column's name in quotes")
            code.columns[calls[node]] = str(argument.value)
        elif node not in calls and label in spelt:
            code.columns[node] = spelt[label]
        else:
            code.names.append(node)
    return code._replace(text=ast.unparse(tree))


def _name(label: str, labels: Collection[str]) -> Code:
    node, is_column = ast.Name(label, ast.Load()), label in labels
    return Code(label, node, {node: label} if is_column else {}, [] if is_column else [node])


def parse(
    formula: str, labels: Collection[str], available: Collection[str], has_instruments: bool
) -> tuple[dict[str, Code], list[Side]]:
    """The factors, and the response and regressors. With instruments, those and the endogenous
    terms follow. A "." is every column that is `available`, and not in the response."""
    codes: dict[str, Code] = {}
    skeleton, response, formulaic = "", set(), optional("formulaic", "formula")

    def stand_in(code: Code) -> str:
        if type(codes.setdefault(code.text, code).tree) is not type(code.tree):
            raise ValueError(f"the formula has both a column and a term with the name {code.text}")
        return f" v{list(codes).index(code.text)} "

    for piece in _pieces(formula):
        if piece == ["."]:
            rest = (stand_in(_name(k, labels)) for k in available if k not in response)
            skeleton += f"({'+'.join(rest) or 'v0 - v0'})"
        elif re.match(r"[\w.{`]", piece[0]) and not re.fullmatch(r"[0-9.]+", "".join(piece)):
            code = _code(piece, labels)
            response |= set() if "~" in skeleton else {*code.columns.values()}
            skeleton += stand_in(code)
        else:
            skeleton += "".join(piece)
    texts, forms = tuple(codes), [skeleton, skeleton]
    if has_instruments:
        if len(found := re.split(r"\[([^][~]*)~([^][~]*)\]", skeleton)) != 4:
            raise ValueError(
                "the formula must name the endogenous regressors and their instruments in one "
                "pair of brackets, as in 'y ~ w + [x ~ z1 + z2]'"
            )
        before, inside, outside, after = found
        forms = [before + each + after for each in (inside, inside, outside)] + [f"v0 ~ {inside}"]
    sides = [Side(form, "rhs" if k else "lhs", texts) for k, form in enumerate(forms)]
    try:
        return {text: codes[text] for side in sides for text in side.factors()}, sides
    except formulaic.errors.FormulaicError as error:
        plain = _restored(re.sub(r"\x1b\[[\d;]*m", "", str(error)), texts)
        hint = "; instruments in brackets are for iv" if skeleton.count("~") > 1 else ""
        raise ValueError(f"the formula cannot be parsed{hint}: {plain}") from None
