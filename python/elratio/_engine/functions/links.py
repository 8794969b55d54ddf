"""The links of `glm`: from a mean to its linear predictor, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._support import special

Function = Callable[[Any], Any]


class Link(NamedTuple):
    predictor: Function
    #: The mean, and its first two derivatives in the predictor.
    derivatives: Callable[[Any], tuple[Any, Any, Any]]
    #: Whether the mean rises with the predictor on the whole line.
    is_increasing: bool = True


def _logit(eta: Any) -> tuple[Any, Any, Any]:
    mean, rest = special().expit(eta), special().expit(-eta)
    return mean, mean * rest, mean * rest * (rest - mean)


def _probit(eta: Any) -> tuple[Any, Any, Any]:
    density = np.exp(-0.5 * eta * eta) / np.sqrt(2 * np.pi)
    return special().ndtr(eta), density, -eta * density


def _cloglog(eta: Any) -> tuple[Any, Any, Any]:
    slope = np.exp(eta - np.exp(eta))
    return -np.expm1(-np.exp(eta)), slope, -slope * np.expm1(np.minimum(eta, 700))


LINKS = {
    "identity": Link(lambda mean: mean, lambda eta: (eta, eta * 0 + 1, eta * 0)),
    "log": Link(np.log, lambda eta: (np.exp(eta),) * 3),
    "logit": Link(lambda mean: np.log(mean / (1 - mean)), _logit),
    "probit": Link(lambda mean: special().ndtri(mean), _probit),
    "cloglog": Link(lambda mean: np.log(-np.log1p(-mean)), _cloglog),
    "inverse": Link(np.reciprocal, lambda eta: (1 / eta, -(eta**-2.0), 2 * eta**-3.0), False),
    "sqrt": Link(np.sqrt, lambda eta: (eta * eta, 2 * eta, eta * 0 + 2), False),
}


def mean(link: str, predictor: Any) -> Any:
    with np.errstate(all="ignore"):
        return LINKS[link].derivatives(predictor)[0]
