"""The restricted mean against a slow optimiser, and coverage beside Greenwood's intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import elratio as el
import numpy as np
from common import print_table
from scipy import optimize, special

SAMPLES = 10_000


def deviance(hazards: np.ndarray, events: np.ndarray, at_risk: np.ndarray) -> float:
    failed = special.rel_entr(events, at_risk * hazards)
    return 2 * np.sum(failed + special.rel_entr(at_risk - events, at_risk * (1 - hazards)))


def optimise(
    constraint: Callable[[np.ndarray], float], events: np.ndarray, at_risk: np.ndarray
) -> float:
    """The least deviance of hazards that make `constraint` zero."""
    found = optimize.minimize(
        lambda odds: deviance(special.expit(odds), events, at_risk),
        special.logit(events / at_risk),
        jac=lambda odds: 2 * (at_risk * special.expit(odds) - events),
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda odds: constraint(special.expit(odds))},
        tol=1e-12,
        options={"maxiter": 500},
    )
    return found.fun


def examine(seed: int) -> float:
    """The largest gap from the optimiser on one small, tied, half-censored sample."""
    rng = np.random.default_rng(seed)
    life, censoring = rng.exponential(5, (2, 20))
    time = np.ceil(np.minimum(life, censoring))
    curve = el.kaplan_meier(time, life < censoring)
    tau = time.max()
    fit, early = curve.restricted_mean(tau), curve.times < tau
    widths = np.diff([0, *curve.times[early], tau])
    gaps = [0.0]
    for edge in (widths[0], tau) if early.any() else ():
        values = fit.estimate + (edge - fit.estimate) * np.array(
            [0, 0.01, 0.2, 0.5, 0.8, 0.99, 0.9999]
        )
        statistics = fit.profile(values)
        assert statistics[0] == 0, seed
        assert (np.diff(statistics) > 0).all(), seed
        for value, statistic in zip(values[2:5], statistics[2:5], strict=True):

            def excess(hazards: np.ndarray, value: float = value) -> float:
                return widths @ np.cumprod([1, *(1 - hazards)]) - value

            gaps.append(
                abs(statistic - optimise(excess, curve.events[early], curve.at_risk[early]))
            )
    return max(gaps)


def coverage() -> Iterator[list[object]]:
    """Exponential lifetimes, a third of them censored. Every method sees the same samples."""
    for n in (20, 50, 200):
        for truth in (0.9, 0.5, 0.25):
            rng, time, hits = np.random.default_rng(n), -np.log(truth), []
            for life, censoring in rng.exponential([[1], [2]], (SAMPLES, 2, n)):
                exit = np.minimum(life, censoring)
                if exit.max() < time and life[exit.argmax()] > exit.max():
                    continue
                fit = el.kaplan_meier(exit, life < censoring).survival(time)
                estimate, margin = np.float64(fit.estimate), 1.959964 * fit.standard_error
                with np.errstate(all="ignore"):
                    loglog = abs(np.log(np.log(truth) / np.log(estimate))) <= margin / abs(
                        estimate * np.log(estimate)
                    )
                hits.append(
                    [fit.test(truth).pvalue > 0.05, abs(estimate - truth) <= margin, loglog]
                )
            yield [n, truth, *(f"{100 * share:.1f}" for share in np.mean(hits, axis=0))]


if __name__ == "__main__":
    print(f"Largest gap from the optimiser on 1,000 samples: {max(map(examine, range(1000))):.1e}")
    print_table(
        ["n", "S(t)", "Likelihood ratio", "Greenwood, plain", "Greenwood, log-log"], coverage()
    )
