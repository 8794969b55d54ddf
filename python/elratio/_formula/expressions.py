"""What the Python code in a formula's factor reads, and how it treats a missing value.

formulaic splits a formula into factors. Each is looked into here, because its list of variables
does not say how each is used, and leaves out a column that is named like a transform.
"""

from __future__ import annotations

import ast
import builtins
import dis
from collections.abc import Iterator, Mapping
from types import CodeType, ModuleType
from typing import Any

from .._data.typed import Form
from .._support import optional
from .variables import Variables


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


#: Functions that read neighbouring rows, and so must see the gaps.
_SERIAL = _words(
    "lag shift roll rolling diff pct_change ewm expanding cumsum cumprod cummax cummin cumcount "
    "ffill bfill interpolate convolve gradient"
)
#: Functions of a whole column, in which a row counts as often as it is repeated.
_SUMMARIES = _words(
    "mean median std var sum min max quantile percentile average mode count nunique unique ptp "
    "nanmean nanmedian nanstd nanvar nansum nanmin nanmax nanquantile nanpercentile len"
)
_POOLING = _SUMMARIES | _words(
    "rank rankdata qcut groupby zscore value_counts agg aggregate describe norm sem skew kurt "
    "kurtosis cov corr corrcoef iqr gmean hmean trim_mean median_abs_deviation winsorize"
)
#: Functions that ask whether a value is missing, and those that may put another in its place.
_TESTS = _words("isna isnull notna notnull isnan isfinite")
_FILLS = _words("fillna nan_to_num combine_first fmax fmin replace coalesce")
_CHOICES = _words("where mask select")
#: Methods that run the user's own code, or read their argument as a table and not by row.
_APPLYING = _words("map apply pipe transform")
_LOOKUPS = _words("map isin replace reindex take cut digitize searchsorted interp")
_COMPARING = _words(
    "eq ne lt le gt ge isin between cut digitize searchsorted equal not_equal less less_equal "
    "greater greater_equal contains startswith endswith match fullmatch"
)
#: What gives an answer for NaN as if it were a number on one side of a threshold.
_ORDERING = _COMPARING | _words("< <= > >= max min")
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.RShift, ast.Invert)
_INNER_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_LIBRARIES = ("numpy", "pandas", "scipy", "formulaic", "builtins", "math")
#: The name under which a factor's code reports what it compares.
WATCH = "_compared_"
#: The name under which it adds.
ADD = "_added_"


def _callee(node: ast.AST | None) -> str:
    if not isinstance(node, ast.Call):
        return ""
    return getattr(node.func, "attr", None) or getattr(node.func, "id", "")


def _words_in(code: CodeType) -> set[str]:
    """The names and comparisons in compiled code, and in the functions within it."""
    steps = dis.get_instructions(code)
    found = {*code.co_names, *(step.argval for step in steps if step.opname == "COMPARE_OP")}
    return found.union(*(_words_in(c) for c in code.co_consts if isinstance(c, CodeType)))


def _makes_text(node: ast.AST) -> bool:
    """Whether it is a call such as `x.astype(str)`."""
    if not isinstance(node, ast.Call) or _callee(node) not in ("astype", "map", "apply"):
        return False
    return any(ast.unparse(arg).strip("'") in ("str", "string") for arg in node.args)


def _is_written(node: ast.AST) -> bool:
    """Whether it is a list or a table with a short decimal in it."""
    values = [getattr(inner, "value", None) for inner in ast.walk(node)]
    decimals = [value for value in values if type(value) is float]
    is_short = [float(f"{value:.7g}") == value for value in decimals]
    is_table = isinstance(node, ast.List | ast.Tuple | ast.Set | ast.Dict)
    return is_table and bool(decimals) and all(is_short)


class Expression:
    """One factor. `labels` are the columns of the data that it reads; `bind` finds the rest."""

    def __init__(self, text: str, is_code: bool, variables: Variables) -> None:
        self.text, self.is_code = text, is_code
        #: What its transforms have learned, once it has been fitted.
        self.state: dict[str, Any] = {}
        self._aliases: dict[str, str] = {}
        self.tree = ast.Expression(ast.Name(text, ast.Load()))
        if is_code:
            sanitize = optional("formulaic.utils.code", "formula").sanitize_variable_names
            taken = dict.fromkeys(variables.labels)
            self.tree = ast.parse(sanitize(text, taken, self._aliases), mode="eval")
        nodes = list(ast.walk(self.tree))
        self._parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
        self._calls = [node for node in nodes if isinstance(node, ast.Call)]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        self._mentions: dict[ast.AST, str] = {}
        self._free: list[ast.Name] = []
        for node in (node for node in names if node.id not in bound):
            parent, label = self._parents[node], self._aliases.get(node.id, node.id)
            if not self._is_called(node):
                if label in variables.labels:
                    self._mentions[node] = label
                    continue
            elif isinstance(parent, ast.Call) and node.id == "Q" and parent.args:
                if not isinstance(quoted := parent.args[0], ast.Constant):
                    raise ValueError(f"in the formula's {text}, Q takes a column's name in quotes")
                if (label := str(quoted.value)) not in variables.labels:
                    raise ValueError(f"the formula's {label!r} {variables.unknown(label)}")
                self._mentions[parent] = label
                continue
            self._free.append(node)
        self.labels = list(self._mentions.values())

    def resolve(self, scope: Mapping[str, Any], variables: Variables) -> None:
        """Look up the names that are not columns."""
        transforms = optional("formulaic.transforms", "formula").TRANSFORMS
        self.names: dict[str, Any] = {}
        for node in self._free:
            label = self._aliases.get(node.id, node.id)
            places = (scope, transforms, vars(builtins)) if self.is_code else (scope,)
            found = [place[label] for place in places if label in place]
            if self._is_called(node):
                found = [value for value in found if callable(value)] or found
            if not found or (not self.is_code and callable(found[0])):
                reason = "is not defined" if self._is_called(node) else variables.unknown(label)
                raise ValueError(f"the formula's {label!r} {reason}")
            self.names[node.id] = found[0]

    def bind(self, variables: Variables) -> None:
        """Find the values for each row in the caller's scope, and prepare the code."""
        #: Whether it looks rows up in a table, whose index the result then has.
        self.has_lookup = False
        for node in self._free:
            if not self._is_called(node):
                self._adopt(node, variables)
        user_calls = {
            call: words for call in self._calls if (words := self._user_words(call)) is not None
        }
        inner = set().union(*user_calls.values())
        words = inner | set(map(_callee, self._calls))
        self.is_serial = not words.isdisjoint(_SERIAL)
        self.is_stateful = any(hasattr(f, "__is_stateful_transform__") for f in self.names.values())
        self.is_pooled = self.is_stateful or not words.isdisjoint(_POOLING)
        self.is_aware = not words.isdisjoint(_TESTS | _FILLS)
        self.is_choosing = not words.isdisjoint(_CHOICES)
        #: Whether it runs code of which nothing is known.
        self.is_opaque = bool(user_calls) or not words.isdisjoint(_APPLYING)
        for function in (node for node in self._parents if isinstance(node, ast.Lambda)):
            inner |= _words_in(compile(ast.Expression(function), "", "eval"))
        #: Whether such code compares values, and so may take a missing one for a small one.
        self.is_ordering = not inner.isdisjoint(_ORDERING)
        tested = {name for node, name in self._mentions.items() if self._is_tested(node)}
        self.variables = list(dict.fromkeys(self._mentions.values()))
        #: The variables without which a row has no value. The others are judged by the result.
        self.needed = {
            name for node, name in self._mentions.items() if self._is_needed(node, user_calls)
        } - tested
        #: For each name in the code, its variable and the form in which it is given.
        self.inputs: dict[str, tuple[str, Form]] = {}
        if self.is_code:
            self.code = ast.unparse(self._rewritten(self.tree, words.isdisjoint(_TESTS)))
        del self.tree, self._parents, self._mentions, self._free, self._calls

    def _is_called(self, node: ast.AST) -> bool:
        return getattr(self._parents.get(node), "func", None) is node

    def _ancestors(self, node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
        """Each node above this one, with its child on the way."""
        while node in self._parents:
            yield self._parents[node], node
            node = self._parents[node]

    def _consumer(self, node: ast.AST) -> ast.AST:
        """The operation on a node's value: for the object of a method, the call."""
        parent = self._parents[node]
        return self._parents[parent] if self._is_called(parent) else parent

    def _adopt(self, root: ast.Name, variables: Variables) -> None:
        """Make a variable of a name, or of a path such as `other.x`, that has one value a row."""
        node: ast.expr = root
        value = self.names[root.id]
        while not isinstance(value, ModuleType):
            parent = self._parents[node]
            if isinstance(parent, ast.Subscript) and parent.value is node:
                if any(inner in self._mentions for inner in ast.walk(parent.slice)):
                    self.has_lookup = True
                    return
            elif isinstance(parent, ast.Attribute) and parent.attr == "to_numpy":
                parent = self._consumer(node)
            elif not isinstance(parent, ast.Attribute) or parent.attr in ("str", "dt", "cat"):
                break
            if self._is_called(parent) or not isinstance(parent, ast.expr):
                break
            try:
                value, node = eval(ast.unparse(parent), dict(self.names)), parent
            except Exception:
                # The same error is met, and reported, when the factor is evaluated.
                return
        user, is_object = self._consumer(node), self._is_called(self._parents[node])
        if isinstance(user, ast.keyword) and user.arg in ("levels", "knots", "bins", "labels"):
            return
        if _callee(user) in _LOOKUPS and isinstance(user, ast.Call):
            is_method = not isinstance(self._owner(user), ModuleType)
            if is_object and _callee(user) in ("reindex", "take"):
                self.has_lookup = True
                return
            if node in user.args[0 if is_method else 1 :]:
                return
        is_foreign = is_object and not type(value).__module__.startswith(("pandas", "numpy"))
        if _callee(user) in _SUMMARIES or is_foreign or isinstance(value, ModuleType):
            return
        name = ast.unparse(node) if node is not root else self._aliases.get(root.id, root.id)
        if variables.adopt(name, value):
            self._mentions[node] = name

    def _owner(self, call: ast.Call) -> Any:
        """The function that is called or, for a path, the object at its root."""
        node = call.func
        while isinstance(node, ast.Attribute):
            node = node.value
        return self.names.get(node.id) if isinstance(node, ast.Name) else None

    def _user_words(self, call: ast.Call) -> set[str] | None:
        """If the function is the user's own, the names that its code mentions."""
        owner = self._owner(call)
        if _callee(call) in _APPLYING and call.args and isinstance(call.args[0], ast.Name):
            owner = self.names.get(call.args[0].id)
        if isinstance(owner, ModuleType):
            home = owner.__name__
        else:
            home = getattr(owner, "__module__", None) or type(owner).__module__
        if home.partition(".")[0] in _LIBRARIES:
            return None
        if isinstance(call.func, ast.Attribute) and not callable(owner):
            owner = getattr(owner, call.func.attr, None)
        code = getattr(getattr(owner, "pyfunc", owner), "__code__", None)
        return _words_in(code) if isinstance(code, CodeType) else set()

    def _is_tested(self, node: ast.AST) -> bool:
        return any(_callee(above) in _TESTS for above, _ in self._ancestors(node))

    def _is_needed(self, node: ast.AST, user_calls: Mapping[ast.Call, Any]) -> bool:
        for above, child in self._ancestors(node):
            callee = _callee(above)
            if isinstance(above, ast.Compare) or callee in _COMPARING:
                return True
            if isinstance(above, ast.Call) and callee in _CHOICES:
                if child not in above.args[:1]:
                    return False
            elif above in user_calls or callee in _FILLS | _SERIAL | _SUMMARIES | _APPLYING:
                return False
        return True

    def _form(self, node: ast.AST) -> Form:
        """Arithmetic is done in float64, which cannot wrap. The rest sees the values as given."""
        user = self._consumer(node)
        given = [*user.args, *(k.value for k in user.keywords)] if type(user) is ast.Call else []
        if _callee(user) in _LOOKUPS - {"replace", "take"} and any(map(_is_written, given)):
            # These compare in float64, where the float32 nearest to 0.1 is greater than 0.1.
            return "written"
        if isinstance(user, ast.Compare) or _callee(user) in _COMPARING:
            return "exact"
        if _callee(user) == "fillna" and any(ast.unparse(v) in ("True", "False") for v in given):
            return "whole"
        if isinstance(getattr(user, "op", None), _BITWISE) or getattr(user, "slice", None) is node:
            return "whole"
        for above, child in self._ancestors(node):
            if _callee(above) == "C" or _makes_text(above):
                # Labels keep their integer names.
                return "whole"
            if child is not next(ast.iter_child_nodes(above)):
                break
        while isinstance(user, ast.BinOp) and isinstance(user.op, ast.FloorDiv):
            user = self._parents[user]
        # A remainder is made of the last digits.
        return "long" if isinstance(getattr(user, "op", None), ast.Mod) else "wide"

    def _rewritten(self, node: Any, watches: bool) -> Any:
        """The tree with a name of its own for each form of a variable, and comparisons watched."""
        if node in self._mentions:
            wanted = self._mentions[node], self._form(node)
            known = (alias for alias, held in self.inputs.items() if held == wanted)
            alias = next(known, f"_variable{len(self.inputs)}_")
            self.inputs[alias] = wanted
            return ast.Name(alias, ast.Load())
        watches = watches and not isinstance(node, _INNER_SCOPES)
        compared = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        if isinstance(node, ast.Attribute) and node.attr in _COMPARING:
            compared = [node.value]

        def visit(child: Any) -> Any:
            if not isinstance(child, ast.AST):
                return child
            new = self._rewritten(child, watches)
            if watches and child in compared and not isinstance(new, ast.Name | ast.Constant):
                return ast.Call(ast.Name(WATCH, ast.Load()), [new], [])
            return new

        fields: dict[str, Any] = {
            field: list(map(visit, old)) if isinstance(old, list) else visit(old)
            for field, old in ast.iter_fields(node)
        }
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
        # An inner scope cannot see the names that formulaic evaluates a transform with.
        if is_sum and not any(isinstance(up, _INNER_SCOPES) for up, _ in self._ancestors(node)):
            return ast.Call(ast.Name(ADD, ast.Load()), [fields["left"], fields["right"]], [])
        return type(node)(**fields)
