"""Studies with strata, censoring, clusters and many groups, beside their yardsticks.

    python benches/structure.py [word ...]      only the jobs whose names hold one of the words

The figures are our time over the yardstick's. The exit status is 1 if a limit is exceeded.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import elratio as el
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import spatial, special, stats
from timing import Job, compare, status

from models import least_squares, regression

CHOLESTEROL = Path(__file__).parents[1] / "tests" / "reference" / "data" / "cholesterol.csv"


def resampled(make: Callable[[], el.Fit]) -> Callable[[], Any]:
    return lambda: make().confidence_interval(calibration=el.Bootstrap(rng=1))


def bootstrap_jobs(seed: int) -> Iterator[Job]:
    rng = np.random.default_rng([2, seed])
    x, strata = rng.lognormal(0, 0.5, 10**4), rng.integers(0, 50, 10**4)
    side = np.log(x) + rng.normal(size=10**4)
    for name, options in (("50 strata", {"strata": strata}), ("`side`", {"side": side})):
        yield Job(
            f"Bootstrap of a mean, n = 10⁴, with {name}",
            resampled(lambda options=options: el.mean(x, **options)),
            lambda: stats.bootstrap((x,), np.mean, method="percentile", batch=500, rng=1),
            1,
            0.3,
        )
    y, X, z = regression(seed, 1000, 4)
    # About a third of the responses are censored.
    limit = rng.normal(3, 3, 1000)
    seen, event = np.minimum(y, limit), y < limit
    life = rng.exponential(np.exp(X[:, 1:] @ [0.5, 0, -0.5]))
    covariates, end = np.c_[X[:, 1:], rng.normal(size=1000)], rng.exponential(2, 1000)
    fits: dict[str, Callable[[], el.Fit]] = {
        "`ols`, with 20 strata": lambda: el.ols(y, X, strata=np.arange(1000) % 20),
        "`ols`, with censoring": lambda: el.ols(seen, X, censoring=(seen, event)),
        "`ols`, exponential likelihood": lambda: el.ols(y, X, likelihood="exponential"),
        "`cox`": lambda: el.cox(np.minimum(life, end), covariates, event=life < end),
        "a logit's marginal effects": lambda: el.glm(z, X, family="binomial").marginal_effects(),
    }
    for name, make in fits.items():
        yield Job(
            f"Bootstrap of {name}, n = 1,000, p = 4",
            resampled(make),
            lambda: stats.bootstrap((y, *X.T), least_squares, paired=True, batch=500, rng=1),
            2,
            0.5,
        )


def factor_jobs(seed: int) -> Iterator[Job]:
    rng, survey = np.random.default_rng([3, seed]), pd.read_csv(CHOLESTEROL)
    if seed:
        survey = survey.sample(frac=1, replace=True, random_state=seed, ignore_index=True)
    formula, units = "high ~ C(race) + C(age) + sex", survey.stratum * 10 + survey.unit
    design = {"strata": "stratum", "clusters": "unit", "sampling_weights": "weight"}
    yield Job(
        "Summary of a survey logit, on `cholesterol`",
        lambda: str(el.glm(formula, survey, family="binomial", **design).summary()),
        lambda: str(
            smf.glm(formula, survey, family=sm.families.Binomial(), var_weights=survey.weight)
            .fit(cov_type="cluster", cov_kwds={"groups": units})
            .summary()
        ),
        5,
        1,
    )
    x, level, cluster = rng.normal(size=6000), *rng.integers(0, [[141], [800]], (2, 6000))
    effects = 0.3 * rng.normal(size=141)[level] + 0.3 * rng.normal(size=800)[cluster]
    events = rng.poisson(np.exp(0.5 + 0.3 * x + effects))
    X = np.c_[np.ones(6000), x, level[:, None] == np.arange(1, 141)]
    yield Job(
        "One Poisson interval, n = 6,000, 140 dummies, 800 clusters",
        lambda: el.glm(events, X, family="poisson", clusters=cluster)[1].confidence_interval(),
        lambda: (
            sm.GLM(events, X, sm.families.Poisson())
            .fit(cov_type="cluster", cov_kwds={"groups": cluster})
            .conf_int()
        ),
        2,
        0.5,
    )
    frame = pd.DataFrame({"x": x[:5000], "level": rng.integers(0, 20, 5000)})
    predictor = 0.5 * frame.x + 0.5 * rng.normal(size=20)[frame.level]
    frame["y"] = 1.0 * (rng.random(5000) < special.expit(predictor))
    model = "y ~ x + C(level)"
    yield Job(
        "Summary of a logit's marginal effects, n = 5,000, 20 levels",
        lambda: str(el.glm(model, frame, family="binomial").marginal_effects().summary()),
        lambda: str(smf.logit(model, frame).fit(disp=0).get_margeff().summary()),
        2,
        1,
    )


def group_jobs(seed: int) -> Iterator[Job]:
    rng = np.random.default_rng([4, seed])
    table, labels = rng.lognormal(0, 0.5, (1000, 50)), np.repeat(np.arange(1000), 50)
    yield Job(
        "`anova` of 1,000 groups of 50",
        lambda: el.anova(el.mean(table.ravel(), by=labels)),
        lambda: stats.alexandergovern(*table),
        2,
        0.1,
    )
    y, domain = rng.lognormal(0, 0.5, 400), rng.permutation(400) % 40
    strata = rng.integers(0, 3, 400)
    design = {"strata": strata, "sampling_weights": np.array([5.0, 12, 30])[strata]}
    yield Job(
        "Intervals of `total` for 40 domains, against one at a time",
        lambda: el.total(y, by=domain, **design).confidence_interval(),
        lambda: np.transpose(
            [el.total(y * (domain == k), **design).confidence_interval() for k in range(40)]
        ),
        1,
        0.3,
        1e-6,
    )
    time, first, gap = rng.lognormal(0, 0.5, 4000), rng.random(4000), rng.uniform(0.2, 1, 4000)
    left, is_exact = time - first * gap, np.arange(4000) % 2 == 0
    left, right = np.where(is_exact, time, [left, left + gap])
    yield Job(
        "`turnbull(...).to_frame()`, n = 4,000 against 1,000, half exact",
        lambda: el.turnbull(left, right).to_frame(),
        lambda: el.turnbull(left[:1000], right[:1000]).to_frame(),
        8,
        4,
    )
    # Each firm has ten workers of five years, and one of them spends the last at the next firm.
    worker, (x, noise) = np.arange(10**5) // 5, rng.normal(size=(2, 10**5))
    firm = np.minimum(worker // 10 + (np.arange(10**5) % 50 == 49), 1999)
    wage, shuffled = x + rng.normal(size=2000)[firm] + noise, rng.permutation(firm)
    yield Job(
        "`absorb` of workers and firms in a chain, n = 10⁵, against shuffled",
        lambda: el.ols(wage, x, absorb=[worker, firm]).confidence_interval(),
        lambda: el.ols(wage, x, absorb=[worker, shuffled]).confidence_interval(),
        10,
        2,
    )


def panel_jobs(seed: int) -> Iterator[Job]:
    rng, n = np.random.default_rng([6, seed]), 10**6
    firm, year = rng.integers(0, 50_000, n), rng.integers(0, 20, n)
    effects = 0.5 * rng.normal(size=50_000)[firm] + 0.2 * rng.normal(size=20)[year]
    X = rng.normal(size=(n, 3)) + 0.5 * effects[:, None]
    y = 1.0 * rng.poisson(np.exp(effects + X @ [0.3, 0, -0.3]))
    frame = pd.DataFrame({"y": y, **dict(zip("abc", X.T, strict=True)), "firm": firm, "year": year})
    yardsticks = {
        "statsmodels with nothing absorbed": lambda: (
            sm.GLM(y, X, sm.families.Poisson())
            .fit(cov_type="cluster", cov_kwds={"groups": firm})
            .conf_int()
        )
    }
    if find_spec("pyfixest"):
        fepois = import_module("pyfixest").fepois
        yardsticks["pyfixest"] = lambda: fepois(
            "y ~ a + b + c | firm + year", frame, {"CRV1": "firm"}
        )
    for name, yardstick in yardsticks.items():
        yield Job(
            f"Poisson intervals, n = 10⁶, absorbing 50,000 firms and 20 years, against {name}",
            lambda: el.glm(
                y, X, family="poisson", absorb=[firm, year], clusters=firm
            ).confidence_interval(),
            yardstick,
            1.5,
            0.5,
        )
    response = X[:, 0] + effects * (1 + X[:, 1]) + rng.normal(size=n)
    for size, label in ((5000, "5,000"), (n, "10⁶")):
        a, b, columns = firm[:size] % (size // 20), year[:size], (response[:size], X[:size])
        yield Job(
            f"`ols` intervals with two-way clusters, n = {label}, against one-way",
            lambda a=a, b=b, z=columns: el.ols(*z, clusters=[a, b]).confidence_interval(),
            lambda a=a, z=columns: el.ols(*z, clusters=a).confidence_interval(),
            3,
            1,
        )


def survival_jobs(seed: int) -> Iterator[Job]:
    rng, n = np.random.default_rng([7, seed]), 10**4
    X, stop, cause = rng.normal(size=(n, 4)), rng.exponential(3, n), rng.integers(1, 3, n)
    life = rng.exponential(np.exp(0.3 * X[:, 0]))
    time, event = np.minimum(life, stop), life <= stop
    design = {"clusters": rng.integers(0, 500, n), "sampling_weights": rng.uniform(1, 3, n)}
    calls: dict[str, Callable[..., Any]] = {
        "`cox` intervals": lambda **o: el.cox(time, X, event=event, **o).confidence_interval(),
        "A survival interval": lambda **o: (
            el.kaplan_meier(time, event, **o).survival(1).confidence_interval()
        ),
        "A curve's intervals": lambda **o: el.kaplan_meier(time, event, **o).confidence_interval(),
    }
    for name, call in calls.items():
        label = f"{name} with clusters and weights, n = 10⁴, against plain"
        yield Job(label, lambda call=call: call(**design), call, 3, 1)
    yield Job(
        "Incidence intervals at every event, n = 10⁴, against Kaplan–Meier's",
        lambda: el.aalen_johansen(time, event * cause).to_frame(),
        lambda: el.kaplan_meier(time, event).to_frame(),
        3,
        1,
    )
    fit = el.cox(time, X, event=event)
    yield Job(
        "Predicted survival intervals for 2,000 rows, against 20 calls of 100",
        lambda: fit.predict_survival(X[:2000], 1).confidence_interval(),
        lambda: [fit.predict_survival(x, 1).confidence_interval() for x in np.split(X[:2000], 20)],
        1.5,
        1,
    )


def balance_jobs(seed: int) -> Iterator[Job]:
    rng, n = np.random.default_rng([8, seed]), 10**6
    X = rng.normal(size=(n, 20))
    treated = 1 * (rng.random(n) < special.expit(X.sum(axis=1) / 8 - 1))
    y, design = X[:, 0] + treated + rng.normal(size=n), sm.add_constant(X)

    def effect() -> Any:
        weights = el.balance(X, by=treated, target=1)
        return el.mean(y, by=treated, sampling_weights=weights).compare(0).confidence_interval()

    yield Job(
        "`balance` and the effect's interval, n = 10⁶, 20 terms",
        effect,
        lambda: sm.Logit(treated, design).fit(disp=0),
        1,
        0.3,
    )


def quantile_jobs(seed: int) -> Iterator[Job]:
    rng = np.random.default_rng([9, seed])
    for n, p, label, limit in ((1000, 4, "1,000", 1), (10**5, 10, "10⁵", 0.5)):
        X = sm.add_constant(rng.normal(size=(n, p - 1)))
        y = X.sum(axis=1) + rng.normal(size=n)
        yield Job(
            f"`quantile_regression` intervals, n = {label}, p = {p}",
            lambda y=y, X=X: el.quantile_regression(y, X, q=0.75).confidence_interval(),
            lambda y=y, X=X: sm.QuantReg(y, X).fit(0.75).conf_int(),
            limit,
            0.1,
        )


def density_jobs(seed: int) -> Iterator[Job]:
    points = np.random.default_rng([9, seed]).normal(size=(500, 2))
    yield Job(
        "`log_concave` of 500 points in the plane, against 100 triangulations",
        lambda: el.log_concave(points),
        lambda: [spatial.Delaunay(points) for _ in range(100)],
        10,
        1,
    )


def experiment_jobs(seed: int) -> Iterator[Job]:
    rng, n = np.random.default_rng([5, seed]), 5 * 10**6
    before = rng.lognormal(size=n) * (rng.random(n) < 0.1)
    y = rng.lognormal(size=n) * (rng.random(n) < 0.09 + 0.1 * (before > 0))
    arm = pd.Categorical.from_codes(rng.integers(0, 3, n), ["control", "a", "b"])
    users = pd.DataFrame({"y": y, "before": before, "arm": arm})
    yield Job(
        "Summary of calibrated lifts, 5 million users in 3 arms",
        lambda: str(
            el.mean(users.y, by=users.arm).compare("control", ratio=True).calibrated().summary()
        ),
        lambda: users.groupby("arm", observed=True).y.agg(["mean", "var"]),
        2,
        1,
    )
    yield Job(
        "Summary of `y ~ arm + before` on the same",
        lambda: str(el.ols("y ~ arm + before", users).summary()),
        lambda: sm.OLS(users.y, sm.add_constant(users.before)).fit(cov_type="HC0").conf_int(),
        1,
        0.3,
    )
    yield Job(
        "Their lifts, balanced on `before`",
        lambda: (
            el.mean(users.y, by=users.arm, sampling_weights=el.balance("arm ~ before", users))
            .compare("control", ratio=True)
            .confidence_interval()
        ),
        lambda: sm.OLS(users.y, sm.add_constant(users.before)).fit(cov_type="HC0").conf_int(),
        2,
        0.5,
    )
    user = rng.integers(0, 10**6, 3 * 10**6)
    latency = rng.lognormal(0, 0.5, 10**6)[user] * rng.lognormal(0, 0.5, len(user))
    log = pd.DataFrame({"y": latency, "user": user, "arm": rng.integers(0, 2, 10**6)[user]})
    yield Job(
        "Comparison of means, 3 million rows, a million clusters",
        lambda: el.mean(log.y, by=log.arm, clusters=log.user).compare().confidence_interval(),
        lambda: log.groupby("user").sum(),
        3,
        1,
    )
    yield Job(
        "The same for the 0.95 quantile",
        lambda: (
            el.quantile(log.y, 0.95, by=log.arm, clusters=log.user).compare().confidence_interval()
        ),
        lambda: log.groupby("arm").y.quantile(0.95),
        5,
        2,
    )


if __name__ == "__main__":
    groups = [bootstrap_jobs, factor_jobs, group_jobs, panel_jobs, survival_jobs]
    sys.exit(status(compare([*groups, balance_jobs, quantile_jobs, density_jobs, experiment_jobs])))
