"""Regressions on public data: statsmodels' data sets, and those of the tests."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import elratio as el
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import ROOT


class Study(NamedTuple):
    name: str
    formula: str
    data: pd.DataFrame
    family: str = "gaussian"
    #: Our options, each as the name of a column.
    options: dict[str, str] = {}  # noqa: RUF012

    def fit(self) -> el.Fit:
        options: Any = self.options
        if self.family == "gaussian":
            return el.ols(self.formula, self.data, **options)
        return el.glm(self.formula, self.data, family=self.family, **options)

    def wald(self) -> Any:
        """The nearest fit in statsmodels, with robust errors."""
        columns = {name: self.data[column] for name, column in self.options.items()}
        weights = columns.get("sampling_weights", columns.get("counts"))
        errors: dict[str, Any] = {"cov_type": "HC0"}
        if "clusters" in columns:
            groups = pd.factorize(columns["clusters"])[0]
            errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        if self.family == "gaussian":
            weights = 1.0 if weights is None else weights
            return smf.wls(self.formula, self.data, weights=weights).fit(**errors)
        family = getattr(sm.families, self.family.title())()
        return smf.glm(self.formula, self.data, family=family, freq_weights=weights).fit(**errors)


def studies() -> Iterator[Study]:
    def own(name: str) -> pd.DataFrame:
        return pd.read_csv(ROOT / "tests" / "reference" / "data" / f"{name}.csv")

    def theirs(name: str) -> pd.DataFrame:
        return getattr(sm.datasets, name).load_pandas().data.dropna()

    def on_all(name: str, y: str, data: pd.DataFrame, family: str = "gaussian") -> Study:
        return Study(name, f"{y} ~ " + " + ".join(data.columns.drop(y)), data, family)

    cars, chicks, firms = own("mtcars"), own("chicks"), theirs("grunfeld")
    yield on_all("cars, every column", "mpg", cars.select_dtypes("number"))
    yield Study("cars, rare levels", "mpg ~ wt + C(am) + C(hp // 40)", cars)
    yield Study("plants", "weight ~ group", own("plants"))
    yield Study("looms", "breaks ~ wool * tension", own("warpbreaks"), "poisson")
    yield Study("chicks, 50 levels", "weight ~ day + C(chick)", chicks)
    yield Study("chicks, clustered", "weight ~ C(day)", chicks, options={"clusters": "chick"})
    yield Study("firms and years", "invest ~ value + capital + C(firm) + C(year)", firms)
    yield on_all("stack loss", "STACKLOSS", theirs("stackloss"))
    yield on_all("Longley", "TOTEMP", theirs("longley"))
    yield on_all("state crime", "murder", theirs("statecrime"))
    yield on_all("Scottish votes", "YES", theirs("scotland"))
    yield on_all("credit cards", "AVGEXP", theirs("ccard"))
    yield on_all("grades", "GRADE", theirs("spector"), "binomial")
    yield on_all("executions", "EXECUTIONS", theirs("cpunish"), "poisson")
    schools = (
        theirs("star98").eval("share = NABOVE / (NABOVE + NBELOW)").eval("size = NABOVE + NBELOW")
    )
    study = on_all("schools, weighted", "share", schools.drop(columns=["NABOVE", "NBELOW", "size"]))
    yield study._replace(data=schools, options={"sampling_weights": "size"})
    yield Study(
        "election",
        "vote ~ C(PID) + C(educ) + C(income) + age + selfLR",
        theirs("anes96"),
        "binomial",
    )
    affairs = theirs("fair").assign(had=lambda frame: np.sign(frame.affairs))
    terms = "C(rate_marriage) + C(religious) + C(occupation)"
    yield Study("affairs", f"had ~ {terms} + age + yrs_married + educ", affairs, "binomial")
    cells = affairs.value_counts(["had", "rate_marriage", "religious", "occupation"]).reset_index()
    yield Study("affairs, counted", f"had ~ {terms}", cells, "binomial", {"counts": "count"})
    yield on_all("doctor's visits", "mdvis", theirs("randhie"), "poisson")
    yield Study("consumption", "realcons ~ realdpi + cpi + unemp + C(quarter)", theirs("macrodata"))
