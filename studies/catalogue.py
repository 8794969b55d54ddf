"""Every model, as a call on named columns. The tests and the studies all take theirs from here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import elratio as el
import numpy as np
from scipy import special

Columns = Mapping[str, Any]


class Model(NamedTuple):
    #: The constructor, and any other features by which the table of what goes together knows it.
    features: tuple[str, ...]
    columns: list[str]
    call: Callable[..., Any]
    #: Its equations, from θ and the columns. The last entry of θ is the fit's last parameter.
    equations: Callable[..., np.ndarray] | None = None
    start: tuple[float, ...] = ()

    def fit(self, data: Columns, **options: Any) -> Any:
        return self.call(*(data[name] for name in self.columns), **options)

    def rows(self, data: Columns) -> Callable[[np.ndarray], np.ndarray]:
        assert self.equations is not None
        arguments = [data[name] for name in self.columns]
        return lambda theta: np.c_[self.equations(theta, *arguments)]


def columns(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, Any]:
    """What every model needs, from a regressor, a response and an instrument. `t` is a time, and
    `q` the level of a quantile."""
    ones, size = np.ones(len(x)), np.abs(y)
    return {
        **{"x": x, "y": y, "z": z, "t": 1.0, "q": 0.4, "denominator": x + 5},
        **{"pair": np.c_[x, y], "X": np.c_[ones, x], "Z": np.c_[ones, x, z], "covariates": x},
        **{"size": size, "weight": 1 + np.abs(z), "entry": size / 4, "offset": 0 * x},
        "label": np.array([*"abc"])[np.arange(len(x)) % 5 % 3],
        **{"flag": y < z + 1, "event": z < x + 1, "left": size, "right": size + np.abs(z)},
    }


def sample(seed: int, n: int) -> dict[str, Any]:
    """Ordinary data, with a positive response."""
    x, noise, other = np.random.default_rng(seed).normal(size=(3, n))
    return columns(x, np.exp(0.3 * x + 0.4 * noise), other)


def take(data: Columns, rows: Any) -> dict[str, Any]:
    return {name: each[rows] if np.ndim(each) else each for name, each in data.items()}


def bounded(theta: np.ndarray, y: Any) -> np.ndarray:
    return np.tanh((np.asarray(y, float) - theta[0]) / 3)


def _central(t: np.ndarray, y: np.ndarray) -> np.ndarray:
    a = (y - t[0]) / t[1] ** 0.5
    return np.c_[a, a**2 - 1, a**3 - t[2 % len(t)], a**4 - 3 - t[-1]][:, : len(t)]


def _correlated(t: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    a, b = (x - t[0]) / t[2] ** 0.5, (y - t[1]) / t[3] ** 0.5
    return np.c_[a, b, a**2 - 1, b**2 - 1, a * b - t[4]]


def _model(
    features: str, names: str, call: Any = None, equations: Any = None, *start: float
) -> Model:
    call = call or getattr(el, features)
    return Model(tuple(features.split("; ")), names.split(), call, equations, start)


def _glm(family: str, link: str, response: str, score: Any) -> Model:
    return _model(
        "glm",
        f"{response} X offset",
        lambda y, X, offset, **o: el.glm(y, X, family=family, link=link, offset=offset, **o),
        lambda t, y, X, offset: X * score(y, X @ t + offset)[:, None],
        *(0.1, 0.3),
    )


def _curve(question: str, argument: str, *features: str) -> Model:
    return _model(
        "; ".join(["kaplan_meier", *features]),
        f"size event {argument}",
        lambda time, event, at, **o: getattr(el.kaplan_meier(time, event, **o), question)(at),
    )


# fmt: off
MODELS = {
    "mean": _model("mean", "y", None, lambda t, y: y - t[0], 1),
    "means": _model("mean", "pair", None, lambda t, pair: pair - t, 0, 1),
    "variance": _model("variance", "y", None,
        lambda t, y: np.c_[y - t[0], (y - t[0]) ** 2 - t[1]], 1.1, 0.3),
    "variances": _model("variance", "pair"),
    "std": _model("std", "y", None,
        lambda t, y: np.c_[y - t[0], (y - t[0]) ** 2 - t[1] ** 2], 1.1, 0.5),
    "skewness": _model("skewness", "y", None, _central, 1.1, 0.3, 1),
    "kurtosis": _model("kurtosis", "y", None, _central, 1.1, 0.3, 1, 1),
    "moments": _model("moments", "y"),
    "covariance": _model("covariance", "x y", None,
        lambda t, x, y: np.c_[x - t[0], y - t[1], (x - t[0]) * (y - t[1]) - t[2]], 0, 1, 0),
    "correlation": _model("correlation", "x y", None, _correlated, 0, 1.1, 1, 0.3, 0.5),
    "ratio_of_means": _model("ratio_of_means", "y denominator", None,
        lambda t, y, x: y - t[0] * x, 0.2),
    "median": _model("median", "y"),
    "quantile": _model("quantile", "y q"),
    "function_of_means": _model("function_of_means", "pair",
        lambda pair, **o: el.function_of_means(np.linalg.norm, pair, **o)),
    "proportion": _model("proportion", "flag", None, lambda t, flag: flag - t[0], 0.5),
    "support": _model("mean; support; support, with values between its limits", "size",
        lambda size, **o: el.mean(size, support=(0, np.inf), **o)),
    "total": _model("total; sampling_weights", "y weight",
        lambda y, weight, **o: el.total(y, **{"sampling_weights": weight} | o)),
    "ols": _model("ols", "y X", None, lambda t, y, X: X * (y - X @ t)[:, None], 1.1, 0.3),
    "formula": _model("ols; a formula", "y x label event",
        lambda y, x, g, e, **o: el.ols("y ~ g + e + center(x)", dict(y=y, x=x, g=g, e=e), **o)),
    "quantile_regression": _model("quantile_regression", "y X q",
        lambda y, X, q, **o: el.quantile_regression(y, X, q=q, **o)),
    "binomial": _glm("binomial", "logit", "flag", lambda y, eta: y - special.expit(eta)),
    "poisson": _glm("poisson", "log", "size", lambda y, eta: y - np.exp(eta)),
    "gamma": _glm("gamma", "log", "size", lambda y, eta: y * np.exp(-eta) - 1),
    "iv": _model("iv", "y X Z", None, lambda t, y, X, Z: Z * (y - X @ t)[:, None], 1.1, 0.3),
    "equations": _model("estimating_equations", "y",
        lambda y, **o: el.estimating_equations(bounded, y, 1, **o), bounded, 1),
    "jackknife": _model("jackknife", "y",
        lambda y, **o: el.jackknife(lambda y: np.abs(y - y.mean()).mean(), y, **o)),
    "auc": _model("auc", "flag y"),
    "gini": _model("gini", "size"),
    "kendall_tau": _model("kendall_tau", "x y"),
    "spearman_rho": _model("spearman_rho", "x y"),
    "cox": _model("cox", "size covariates event",
        lambda time, X, event, **o: el.cox(time, X, event=event, **o)),
    "survival": _curve("survival", "t"),
    "restricted_mean": _curve("restricted_mean", "t"),
    "survival quantile": _curve("quantile", "q"),
    "cumulative_hazard": _curve("cumulative_hazard", "t", "cumulative_hazard"),
    "late entry": _model("kaplan_meier", "size event entry t",
        lambda time, event, entry, t, **o:
            el.kaplan_meier(time, event, entry=entry, **o).survival([t, 0.8 * t])),
    "incidence": _model("aalen_johansen", "size event flag t",
        lambda time, event, flag, t, **o:
            el.aalen_johansen(time, event * (1 + flag), **o).incidence(t, cause=2)),
    "lynden_bell": _model("lynden_bell", "size entry q",
        lambda x, threshold, q, **o: el.lynden_bell(x, threshold, **o).quantile(q)),
    "curve's mean": _model("lynden_bell", "size entry",
        lambda x, threshold, **o: el.lynden_bell(x, threshold, **o).mean()),
    "double truncation": _model("lynden_bell", "size entry",
        lambda x, threshold, **o:
            el.lynden_bell(x, threshold, upper=4 * np.asarray(x, float), **o).mean()),
    "turnbull": _model("turnbull", "left right t",
        lambda left, right, t, **o: el.turnbull(left, right, **o).survival(t)),
    "grenander": _model("grenander", "size"),
    "log_concave": _model("log_concave", "y"),
    "solve": _model("solve", "x"),
    "batch.mean": _model("batch.mean", "y", el.batch.mean),
    "batch.solve": _model("batch.solve", "pair", el.batch.solve),
    # Fits that are made of others.
    "contrast": _model("mean", "pair",
        lambda pair, **o: el.mean(pair, **o)[-2:].contrast([[1, -1], [2, -2], [0, 1]])),
    "difference": _model("mean", "y z",
        lambda y, z, **o: el.difference(el.mean(y, **o)[-1], el.mean(z, **o)[-1])),
    "mixed difference": _model("median", "y z",
        lambda y, z, **o: el.difference(el.median(y, **o)[-1], el.variance(z, **o)[-1])),
    "ratio": _model("mean", "y denominator",
        lambda y, x, **o: el.ratio(el.mean(y, **o)[-1], el.mean(x, **o)[-1])),
}
# fmt: on
COMPOSITE = ("contrast", "difference", "mixed difference", "ratio")
#: The models that return a `Fit`.
FITS = [
    name
    for name in MODELS
    if name not in ("grenander", "log_concave", "solve", "batch.mean", "batch.solve")
]
