"""A constructor's call, with its options checked against one another, and its rows not yet read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data import containers, labels, scalars
from .._data.missing import COLUMN, TABLE, Role
from .._settings import likelihoods
from .._support import Data, Frozen
from . import balancing, compatibility
from .balancing import Estimated
from .options import DEFAULTS, PER_ROW, SECOND, is_default

MIXED = "the data of balance and of the fit must both be Dask collections, or neither"


class As(NamedTuple):
    """An argument that is not simply one column of numbers."""

    role: Role
    value: Data


class FormulaCall(NamedTuple):
    text: str
    data: Data
    #: The arguments that it stands for: the response, the regressors, and any instruments.
    names: tuple[str, ...]
    #: For a block of a Dask frame, the formula as it was parsed and fitted for all the blocks.
    parsed: Any = None


def present(**arguments: Data) -> dict[str, Data]:
    """Those of the optional arguments that were given."""
    return {name: value for name, value in arguments.items() if value is not None}


class Request(Frozen):
    """`arguments` are those, other than options, that have a value for each row."""

    name: str
    #: The options that differ from their defaults, and what the table knows the call by.
    options: dict[str, Any]
    features: tuple[str, ...]
    likelihood: likelihoods.Likelihood
    arguments: dict[str, As]
    formula: FormulaCall | None = None

    def __init__(self, name: str, options: Mapping[str, Any], /, **arguments: Data) -> None:
        given = {key: value for key, value in options.items() if not is_default(key, value)}
        if unknown := [key for key in given if key not in DEFAULTS]:
            raise TypeError(f"{name}() got an unexpected keyword argument {unknown[0]!r}")
        scalars.choice(given.get("nan_policy", "raise"), "nan_policy", ("raise", "omit"))
        likelihood = likelihoods.parse(given.get("likelihood", "empirical"))
        features = [name, *given]
        if likelihood.name not in ("empirical", "extended"):
            features.append(compatibility.OTHER_LIKELIHOOD)
        if likelihood.name == "location_adjusted":
            features.append(compatibility.LOCATION_ADJUSTED)
        if isinstance(given.get("sampling_weights"), Estimated):
            features.append(compatibility.BALANCED)
        roles = {key: v if type(v) is As else As(COLUMN, v) for key, v in arguments.items()}
        if any(containers.is_lazy(each.value) for each in roles.values()):
            features.append(compatibility.DASK)
        self._set(name=name, options=given, features=(*features,), likelihood=likelihood)
        self._set(arguments=roles)
        self.require()

    def require(self, *features: str) -> None:
        """Refuse the call if it does not go with these further features."""
        compatibility.require(*self.features, *features, likelihood=self.likelihood.label)

    def with_formula(self, text: str, data: Data, names: tuple[str, ...]) -> Request:
        is_distributed = containers.holds_lazy(data)
        self.require(compatibility.FORMULA, *[compatibility.DASK] * is_distributed)
        features = (*self.features, *[compatibility.DASK] * is_distributed)
        return self._replace(formula=FormulaCall(text, data, names), features=features)

    def with_arguments(self, **arguments: Data) -> Request:
        return Request(self.name, self.options, **arguments)

    @property
    def is_distributed(self) -> bool:
        return compatibility.DASK in self.features

    @property
    def estimated_weights(self) -> Estimated | None:
        given = self.options.get("sampling_weights")
        return given if isinstance(given, Estimated) else None

    def with_table(self, table: Any) -> Request:
        """For Dask input, with balancing weights as plain ones, and their terms as an argument."""
        if table is None:
            raise ValueError(MIXED)
        arguments = self.arguments | {balancing.TABLE: As(TABLE, table[:, 1:])}
        return self._replace(
            options=self.options | {"sampling_weights": table[:, 0]}, arguments=arguments
        )

    @property
    def nan_policy(self) -> str | None:
        """None if the constructor has no such option."""
        has_policy = compatibility.allows(self.name, "nan_policy")
        return str(self.options.get("nan_policy", "raise")) if has_policy else None

    @property
    def takes_weights(self) -> bool:
        return compatibility.allows(self.name, "sampling_weights")

    @property
    def is_working(self) -> bool:
        """Whether its likelihood takes only counts and weights, and is rescaled for any design."""
        return compatibility.ESTIMATORS[self.name] == compatibility.Gives.WORKING

    def parts(self, value: Data, name: str) -> list[Data]:
        """The columns, or with a formula the names of columns, in which some labels come."""
        if self.formula and labels.are_names(value):
            from .._formula.variables import Variables

            # Otherwise they are the labels themselves, of very few rows.
            columns = value if self.is_distributed else Variables(self.formula.data).labels
            if name == "absorb" or not set(value).isdisjoint(columns):
                return [*value]
        return labels.parts(value, name)

    def per_row_options(self) -> dict[str, As]:
        """By the names that errors call them. Each of several absorbed factors has a number."""
        found = {k: As(role, self.options[k]) for k, role in PER_ROW.items() if k in self.options}
        if weights := self.estimated_weights:
            if self.is_distributed or weights._table is not None:
                raise ValueError(MIXED)
            found["sampling_weights"] = As(PER_ROW["sampling_weights"], weights._column)
        for name, (role, value) in [*found.items()]:
            if not role.has_parts or len(parts := self.parts(value, name)) == 1:
                continue
            self.require(compatibility.SEVERAL_LABELS)
            if name == "absorb":
                del found[name]
                found |= {f"absorb[{k}]": As(role, each) for k, each in enumerate(parts)}
            elif name == "clusters":
                if parts[2:]:
                    raise ValueError(
                        f"clusters has {len(parts)} columns, and takes one, or two for two-way "
                        "clusters; leave out any that is nested in another"
                    )
                self.require(compatibility.TWO_WAY)
                found |= {name: As(role, parts[0]), SECOND: As(role, parts[1])}
        return found

    def independent_samples(self) -> list[Request]:
        """A request for each argument, with its entry of every option that is a list."""
        self.require(compatibility.SEVERAL_SAMPLES)
        given = {k: As(PER_ROW[k], value) for k, value in self.options.items() if k in PER_ROW}
        lists = {k: each.value for k, each in given.items() if not is_constant(each)}
        for name, value in lists.items():
            is_list = isinstance(value, list | tuple) and not any(map(np.isscalar, value))
            if not is_list or len(value) != len(self.arguments):
                raise ValueError(
                    f"with independent samples, {name} must be a list with an entry, or None, for "
                    "each"
                )
        return [
            Request(
                self.name, self.options | {k: v[j] for k, v in lists.items()}, **{name: sample}
            )._replace(features=(*self.features, compatibility.SEVERAL_SAMPLES))
            for j, (name, sample) in enumerate(self.arguments.items())
        ]


def is_constant(given: As) -> bool:
    """Whether this is one number that stands for every row's."""
    return given.role.may_be_constant and isinstance(given.value, int | float | np.number)
