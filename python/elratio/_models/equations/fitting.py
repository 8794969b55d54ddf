"""A user's own estimating equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from ... import _core
from ..._data import arrays, containers, parameters, scalars, snapshots
from ..._data.checks import Numbering
from ..._data.dask import partitions
from ..._design import compatibility, reading
from ..._design.compatibility import Gives
from ..._design.dask import distributed
from ..._design.options import Options, estimator
from ..._design.request import Request
from ..._design.rows import Rows, Source
from ..._engine import sides
from ..._engine.functions.derivatives import TARGET_CHANGE, Differenced, generic_direction
from ..._engine.models import ModelLeaf
from ..._inference.fit import Fit
from ..._settings import likelihoods
from ..._support import Data, DataWarning, Floats, Indices, warn
from .. import pipeline
from ..fitting import make_fit
from .restarts import restarts

Function = Callable[[Any, Any], Any]
_RESULT = "m(start, data)"
#: Optima this many standard errors apart are distant.
FAR = 3
#: With this many rows for each parameter, Huber's score leaves errors of at most about 0.2%.
_ROWS_FOR_KINKS = 15
_NOT_SMOOTH = (
    "m is not smooth: it jumps as theta changes, as an indicator or a sign does, and the search "
    "needs derivatives. Use quantile or median, or smooth the jump"
)


def _first_steps(start: Floats) -> Floats:
    return 1e-5 * np.where(start, np.abs(start), 1)


class Equations(Differenced):
    """The user's functions on one block of data, cut to the rows in use."""

    def __init__(
        self, m: Function, jacobian: Function | None, start: Floats, bounds: Floats, data: Any
    ) -> None:
        super().__init__(_first_steps(start), jacobian is not None)
        self.m, self.jacobian, self.start, self.data = m, jacobian, start, data
        self.low, self.high = bounds.T
        self.shape: tuple[int, ...] | None = None
        self.origin: Indices | None = None
        self.row_labels: Any = None
        self.is_tuning = True

    def whole(self, theta: Floats) -> Floats:
        given = self.m(theta, self.data)
        result = arrays.floats(given, "the result of m")
        if self.shape is None:
            self.row_labels = containers.row_labels(given)
            arrays.check_shape(result.shape, "the result of m, of shape (n,) or (n, q),")
        values = result[:, None] if result.ndim == 1 else result
        if values.shape != (self.shape or values.shape):
            raise ValueError(
                f"m must always return shape {self.shape}, but returned {result.shape}"
            )
        self.shape = values.shape
        return np.array(values, dtype=float, order="F")

    def on(self, origin: Indices) -> Equations:
        """The same functions, cut to other rows."""
        part = copy(self)
        part.origin, part.steps = origin, self.steps.copy()
        return part

    def evaluate(self, theta: Floats) -> Floats:
        """Just beyond a bound, where only a difference looks, m is continued by reflection."""
        if ((edge := np.clip(theta, self.low, self.high)) != theta).any() and np.isfinite(
            theta
        ).all():
            return 2 * self.evaluate(edge) - self.evaluate(
                np.clip(2 * edge - theta, self.low, self.high)
            )
        return self.whole(theta) if self.origin is None else self.whole(theta)[self.origin]

    def values(self, theta: Floats) -> Floats:
        values = super().values(theta)
        return values * np.nan if ((theta < self.low) | (theta > self.high)).any() else values

    def differentiate(self, theta: Floats) -> list[Floats]:
        assert self.jacobian is not None and self.shape is not None
        result = arrays.floats(
            self.jacobian(np.clip(theta, self.low, self.high), self.data), "the result of jacobian"
        )
        shape = (*self.shape, len(theta))
        if [size for size in result.shape if size != 1] != [size for size in shape if size != 1]:
            raise ValueError(f"jacobian must return shape (n, q, p) = {shape}, not {result.shape}")
        result = (
            result.reshape(shape) if self.origin is None else result.reshape(shape)[self.origin]
        )
        return [np.array(result[:, :, k], dtype=float, order="F") for k in range(len(theta))]

    def weighted_curvature(self, theta: Floats, multiplier: Floats, weights: Floats) -> Floats:
        # With one parameter nothing is profiled out, and the searches do as well without it.
        if len(theta) == 1 and len(multiplier) == 1:
            return np.zeros((1, 1))
        return self.second(theta, lambda values: float(weights @ values @ multiplier))


class Callback(NamedTuple):
    bounds: list[tuple[float, float]]

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample:
        return design.callback(rows.payload, rows.count, rows.data[_RESULT].width, self.bounds)

    def report(self, fitted: _core.Profile) -> _core.Profile:
        if np.isinf(self.bounds).all():
            return fitted
        return fitted.affine(np.eye(len(self.bounds)), np.zeros(len(self.bounds)), self.bounds)

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return theta, multiplier


def _read(
    make: Callable[[Any], Equations], data: Any, request: Request, read: Callable[[Request], Rows]
) -> Rows:
    equations = make(data)
    first = equations.values(equations.start)
    _check_orientation(first.shape, data)
    index = _row_labels(equations, len(first))
    result = arrays.Columns([first], len(first), first.shape[1], None, index)
    found = read(request.with_arguments(**{_RESULT: result}))
    if found.origin is not None:
        equations.origin, equations.known = found.origin, {}
    return found._replace(payload=equations).filled()


def _row_labels(equations: Equations, count: int) -> Any:
    """The index that the options must share: that of m's result if it says more than the data's."""
    pieces = [equations.data, *snapshots.members(equations.data).values()]
    indexes = (containers.row_labels(piece) for piece in pieces[:65])
    given = next((index for index in indexes if index is not None and len(index) == count), None)
    returned = equations.row_labels
    if returned is None or (given is not None and np.array_equal(returned, np.arange(count))):
        return given
    return returned


def _check_orientation(shape: tuple[int, ...], data: Any) -> None:
    if shape[1] > shape[0] and getattr(data, "shape", ())[:1] == shape[1:]:
        raise ValueError(
            f"m must return shape (n, q), a row for each observation, but returned {shape}; "
            "transpose it"
        )


def _read_block(
    make: Callable[[Any], Equations],
    layout: Any,
    is_mixed: bool,
    request: Request,
    numbering: Numbering,
) -> Rows:
    """The rows of one Dask block, with its pieces put back in the `layout` of the user's data."""
    pieces = [
        arrays.floats(piece, name) if is_mixed and not isinstance(piece, np.ndarray) else piece
        for name, (_, piece) in request.arguments.items()
    ]
    if isinstance(layout, dict):
        data: Any = dict(zip(layout, pieces, strict=True))
    else:
        data = pieces[0] if layout is None else layout(pieces)
    return _read(make, data, request, partial(reading.read_block, numbering=numbering))


def _source(make: Callable[[Any], Equations], data: Any, request: Request) -> Source:
    if not containers.holds_lazy(data):
        return _read(make, snapshots.of_data(data), request, reading.read)
    request.require(
        compatibility.DASK, *[compatibility.OWN_BALANCED] * bool(request.estimated_weights)
    )
    layout: Any = None
    pieces = [data]
    if isinstance(data, dict):
        layout, pieces = dict.fromkeys(data), list(data.values())
    elif isinstance(data, tuple | list):
        layout, pieces = getattr(type(data), "_make", type(data)), list(data)
    named = dict(zip(parameters.numbered("data", len(pieces)), pieces, strict=True))
    # Beside an array, a frame's blocks are arrays too.
    is_mixed = not all(map(partitions.is_frame, pieces))
    return distributed.DistributedRows.of(
        request.with_arguments(**named), partial(_read_block, make, layout, is_mixed)
    )


def _first_fit(leaf: ModelLeaf, names: tuple[str, ...]) -> Fit:
    """The fit from the user's start or, failing that, from a better one."""
    try:
        return make_fit(leaf, names, "", False)
    except _core.FitError:
        if isinstance(leaf.source, Rows) and not sides.unmet(leaf.source):
            for start in restarts(leaf.source.payload.evaluate, leaf.start):
                leaf.source.payload.steps = _first_steps(start)
                with suppress(_core.FitError):
                    return make_fit(leaf._replace(start=start), names, "", False)
        raise


def _audit(theta: Floats, errors: Floats | None, block: Rows) -> bool:
    """Refuse what would make the answers wrong, and say whether there are kinks. With no `errors`,
    no estimate was found."""
    equations: Equations = block.payload
    if errors is None:
        equations.steps, equations.known = _first_steps(theta), {}
        equations.slopes(theta)
    reach = equations.steps / TARGET_CHANGE if errors is None else 4 * errors
    if (flaw := equations.flaw(theta, generic_direction(reach))) == "jump":
        raise ValueError(_NOT_SMOOTH)
    equations.check_derivative(theta, generic_direction(reach * 1e-4), "jacobian")
    return flaw == "kink"


def _check_omitted(block: Rows, start: Floats, estimate: Floats) -> None:
    if block.complete is not None:
        with np.errstate(all="ignore"):
            before, after = (
                np.isnan(block.payload.whole(theta.copy())).any(axis=1)
                for theta in (start, estimate)
            )
        if (before & ~after).any():
            raise ValueError(
                f"m is NaN in row {(before & ~after).argmax()} at start but not at the "
                "estimate, so the row is not missing; choose a start at which m is defined"
            )


def _bounds(bounds: Data, start: Floats) -> Floats:
    """A row of limits for each parameter. None stands for no limit."""
    if bounds is None:
        return np.tile([-np.inf, np.inf], (len(start), 1))
    limits = np.atleast_2d(arrays.floats(bounds, "bounds"))
    if limits.shape != (len(start), 2):
        raise ValueError(f"bounds must be a (low, high) for each of the {len(start)} parameters")
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    if (
        wrong := (start < limits[:, 0]) | (start > limits[:, 1]) | (limits[:, 0] == limits[:, 1])
    ).any():
        j = wrong.argmax()
        raise ValueError(
            f"start[{j}] is {start[j]:g}, and must be within its bounds, which must differ: "
            f"{limits[j].tolist()}"
        )
    return limits


def _check_distance(fit: Fit, leaf: ModelLeaf) -> None:
    """Warn if a ridge lies between the estimate and an optimum that is nearer to the start."""
    estimate, errors = np.atleast_1d(fit.estimate), np.atleast_1d(fit.standard_error)
    with suppress(_core.FitError):
        near = leaf.equations().nearest(leaf.start)
        apart, to_near, other = (
            np.abs(gap / errors).max()
            for gap in (near - estimate, near - leaf.start, estimate - leaf.start)
        )
        if apart > FAR and to_near < other:
            between = fit._problem.core.statistics(near + np.c_[0:0.75:4j] * (estimate - near))
            if np.isfinite(between[0]) and not (between <= between[0]).all():
                warn(
                    f"the equations have an optimum near start, at about {near.round(6).tolist()}, "
                    f"but the estimate is a distant one, {estimate.round(6).tolist()}, where they "
                    "fit better; if that is not meaningful, pass bounds",
                    DataWarning,
                )


def _names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return parameters.numbered("theta", count)
    given = (names,) if isinstance(names, str) else tuple(names) if np.iterable(names) else ()
    if (
        len(given) != count
        or not all(isinstance(name, str) for name in given)
        or len(set(given)) < count
    ):
        raise ValueError(f"names must be {count} distinct strings, one for each value of start")
    return tuple(map(str, given))


@estimator(Gives.EQUATIONS)
def estimating_equations(
    m: Function,
    data: Any,
    start: Data,
    *,
    jacobian: Function | None = None,
    names: Sequence[str] | None = None,
    bounds: Data = None,
    **options: Unpack[Options],
) -> Fit:
    """The θ with E m(θ, data) = 0, with the options of `mean`.

    Parameters
    ----------
    m
        Given θ as an array of p values, and `data`, it returns shape (n,) or (n, q), with q ≥ p.
        It must be continuous in θ, and should return NaN where it is undefined.
    data
        Handed to `m` as it is, except that a frame or column in it is a copy, safe from later
        edits. Dask collections, alone or in a tuple or dict, are handed over a block at a time.
    start
        A guess at θ, which may be rough.
    jacobian
        The derivative of `m`, of shape (n, q, p). By default, central differences.
    names
        The parameters' names.
    bounds
        `(low, high)` for each parameter, with None or infinity for no limit. `m` is never called
        outside them.


    Examples
    --------
    >>> x = np.array([1.0, 2, 3, 4, 5, 100])
    >>> fit = el.estimating_equations(lambda theta, x: np.tanh(x - theta[0]), x, [0.0])
    >>> round(fit.estimate, 2)
    3.51
    """
    request = Request("estimating_equations", options)
    scalars.function(m, "m")
    scalars.function(jacobian, "jacobian", required=False)
    guess = np.atleast_1d(arrays.finite(start, "start"))
    if guess.ndim != 1 or not 0 < len(guess) <= arrays.MAX_COLUMNS:
        raise ValueError(
            f"start must be a vector of 1 to {arrays.MAX_COLUMNS:,} values, not of shape "
            f"{guess.shape}"
        )
    labels, limits = _names(names, len(guess)), _bounds(bounds, guess)
    source = _source(partial(Equations, m, jacobian, guess, limits), data, request)
    model = Callback([*map(tuple, limits.tolist())])
    return pipeline.fit_rows(source, request, partial(_fit, model, guess, labels))


def _fit(
    model: Callback, guess: Floats, labels: tuple[str, ...], source: Source, request: Request
) -> Fit:
    equations, chosen = source.data[_RESULT].width, request.likelihood
    if equations < len(guess):
        raise ValueError(
            f"m returns {equations} equation(s) for {len(guess)} parameters; it needs at least "
            "one for each"
        )
    if source.design.total <= equations:
        raise ValueError(
            f"too few rows: m returns shape ({source.design.units}, {equations}), and needs more "
            "rows than equations"
        )
    # A first fit tunes the differences. The second, with those fixed, can be repeated exactly.
    rough = (
        chosen
        if chosen.rule is None
        else likelihoods.parse("adjusted" if chosen.name == "adjusted" else "empirical")
    )
    leaf = ModelLeaf(source, rough, model=model, start=guess)
    try:
        first = _first_fit(leaf, labels)
    except _core.FitError as error:
        source.map(partial(_audit, guess, None))
        if error.cause == "infeasible" and (unmet := sides.unmet(source)):
            raise ValueError(unmet) from None
        raise ValueError(f"{error}. Check m and any bounds, or try another start") from None
    estimate, errors = np.atleast_1d(first.estimate), np.atleast_1d(first.standard_error)
    has_kinks = any(source.map(partial(_audit, estimate, errors)))
    if has_kinks and len(guess) > 1 and source.design.units < _ROWS_FOR_KINKS * len(guess):
        warn(
            f"m has kinks, and with under {_ROWS_FOR_KINKS} rows for each parameter they make many "
            "local optima: the search is slow, and a statistic may be a few per cent too large; "
            "use a smooth score, such as tanh",
            DataWarning,
        )
    if first._problem.df < len(guess):
        raise ValueError(
            "the data are degenerate for these equations: at the estimate, some combination of "
            "them is zero in every row"
        )
    if equations > len(guess):
        _check_distance(first, leaf)
    if isinstance(source, Rows):
        _check_omitted(source, guess, estimate)
        source.payload.is_tuning = False
        if source.payload.has_derivative:
            source.payload.steps = 1e-3 * errors
    return make_fit(
        leaf._replace(likelihood=chosen, start=estimate), labels, "estimating equations", False
    )
