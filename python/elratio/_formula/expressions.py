"""A factor's code, with its names bound to columns and to values from the caller's scope."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._support import optional
from .syntax import Code
from .variables import Variables

#: The functions and keywords whose argument is a table, though it may have a value for each row.
_TABLES = {"map", "isin", "replace", "reindex", "take", "cut", "digitize", "searchsorted", "interp"}
_TABLES |= {"levels", "knots", "bins", "labels"}
_ACCESSORS = ("str", "dt", "cat")
_INNER_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Coded(NamedTuple):
    """What `C` makes: labels, and how to encode them."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


class Expression:
    """One factor, as `code` that reads its `inputs`."""

    def __init__(self, code: Code, scope: Mapping[str, Any], variables: Variables) -> None:
        self.text, self.is_code = code.text, not isinstance(code.tree, ast.Name)
        self.place = f"the formula's {self.text}" if self.is_code else variables.place(self.text)
        #: What its transforms have learned, once it has been fitted.
        self.state: dict[str, Any] = {}
        parents = {c: node for node in ast.walk(code.tree) for c in ast.iter_child_nodes(node)}
        self.names: dict[str, Any] = {}
        for node in code.names:
            is_called = getattr(parents.get(node), "func", None) is node
            self.names[node.id] = self._look_up(node.id.strip("`"), is_called, scope, variables)
        #: Whether it looks rows up in a table, whose index the result then has.
        self.has_lookup = False
        for node in code.names:
            self._adopt(node, code.columns, parents, variables)
        if not (self.is_code or code.columns):
            raise ValueError(
                f"the formula's {self.text!r} {variables.unknown(self.text)}; the variable of that "
                "name does not have a value for each row, or cannot be aligned"
            )
        self.variables = list(dict.fromkeys(code.columns.values()))
        #: Whether it is a variable as it stands, or that declared a factor.
        tree: Any = code.tree
        arguments = tree.args if self._callee(tree) is Coded else [tree]
        self.is_column = [*code.columns] == arguments[:1]
        #: For each name in the code, its variable, and whether integers are to stay so.
        self.inputs: dict[str, tuple[str, bool]] = {}
        self.code = ast.unparse(self._rewritten(code.tree, code.columns))

    def _look_up(self, name: str, is_called: bool, scope: Any, variables: Variables) -> Any:
        transforms = optional("formulaic.transforms", "formula").TRANSFORMS
        places = (scope, {"exp10": partial(np.power, 10.0)}, transforms, vars(builtins))
        found = [place[name] for place in places[: None if self.is_code else 1] if name in place]
        found = [value for value in found if callable(value) and is_called] or found
        if not found or (not self.is_code and callable(found[0])):
            reason = "is not defined" if is_called else variables.unknown(name)
            raise ValueError(f"the formula's {name!r} {reason}")
        return Coded if found[0] is transforms["C"] else found[0]

    def _adopt(self, node: Any, columns: Any, parents: Any, variables: Variables) -> None:
        """Make a variable of a name, or of a path such as `other.x`, that has one value a row."""
        value = self.names[node.id]
        while not (isinstance(value, ModuleType) or callable(value)):
            user = parents.get(node)
            is_step = isinstance(user, ast.Subscript | ast.Attribute) and user.value is node
            is_method = is_step and getattr(parents.get(user), "func", None) is user
            user = parents[user] if is_method else user
            parts = vars(getattr(user, "func", user) or node)
            name = parts.get("arg") or parts.get("attr") or parts.get("id")
            is_free = user is not None and columns.keys().isdisjoint(ast.walk(user))
            if name in ("reindex", "take") if is_method else is_step and not is_free:
                self.has_lookup = True
                return
            is_subject = self._callee(user) and getattr(user, "args", [])[:1] == [node]
            if name in _TABLES and not is_step and not is_subject:
                return
            # Any error is met again, and reported, when the factor is evaluated.
            with suppress(Exception):
                if is_free and (is_step or isinstance(user, ast.Call)):
                    found = eval(ast.unparse(user), dict(self.names))
                    if name == "to_numpy" if is_method else is_step and name not in _ACCESSORS:
                        value, node = found, user
                        continue
                    if np.isscalar(found) or found.shape[0] < len(value):
                        # A summary, such as a mean, is of all that the caller holds.
                        return
            if variables.adopt(label := ast.unparse(node), value):
                columns[node] = label
            return

    def _callee(self, node: Any) -> Any:
        """The function that is called by name, or the module that it is in. A method gives None."""
        function = getattr(node, "func", None)
        found = self.names.get(getattr(getattr(function, "value", function), "id", ""))
        return found if isinstance(function, ast.Name) or isinstance(found, ModuleType) else None

    def _rewritten(self, node: Any, columns: Any, is_label: Any = False, depth: int = 0) -> Any:
        """The tree with a safe name for each variable, and the hooks that a `Run` supplies. The
        variable that the argument of `C` starts with keeps its integers, for the levels' names."""
        if isinstance(node, list):
            return [self._rewritten(each, columns, is_label, depth) for each in node]
        if not isinstance(node, ast.AST):
            return node
        if node in columns:
            self.inputs[alias := f"_variable{len(self.inputs)}_"] = columns[node], is_label
            return ast.Name(alias)
        depth, fields = depth + isinstance(node, _INNER_SCOPES), {}
        for k, (name, field) in enumerate(ast.iter_fields(node)):
            is_first = self._callee(node) is Coded or (
                is_label and k == isinstance(node, ast.keyword)
            )
            fields[name] = self._rewritten(field, columns, is_first, depth)
        if isinstance(node, ast.Call) and not depth:
            fields["func"] = _hook("_stateful_", fields["func"], ast.Constant(ast.unparse(node)))
        if isinstance(node, ast.Compare):
            fields["left"] = _hook("_compared_", fields["left"])
        new: Any = type(node)(**fields)
        return _hook("_added_", new) if isinstance(fields.get("op"), ast.Add) else new


def _hook(name: str, *arguments: Any) -> ast.Call:
    return ast.Call(ast.Name(name), [*arguments], [])
