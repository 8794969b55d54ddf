import elratio as el
import numpy as np
import pytest
from cautions import HEALTHY

pytestmark = pytest.mark.filterwarnings("error::elratio.CalibrationWarning")
RNG = np.random.default_rng(5)
Y, X = RNG.normal(size=60), np.c_[np.ones(60), RNG.normal(size=60)]
QUESTIONS = [
    lambda fit: fit.test(0.1),
    lambda fit: fit.confidence_interval(),
    lambda fit: fit.test_each(0.1),
    lambda fit: fit.summary(),
]


@pytest.mark.parametrize("ask", QUESTIONS)
@pytest.mark.parametrize(
    ("fit", "kind", "message"),
    [
        (el.ols(Y, X, clusters=np.arange(60) % 14), el.CalibrationWarning, "14 clusters"),
        (el.mean(np.ones(9)), el.DataWarning, "proportion"),
        (el.independent(el.mean(Y), el.mean([2, 2])), el.DataWarning, r"behind 'mean\[1\]',"),
        (el.ols(Y, np.c_[X, np.arange(60) == 3]), el.DataWarning, "^'x2': .* single row"),
        (
            el.ols(Y, np.c_[X, np.arange(60) < 2], clusters=np.arange(60).clip(1)),
            el.DataWarning,
            "^'x2': .* single cluster",
        ),
        (el.quantile(Y, 0.02), el.CalibrationWarning, "n = 183"),
    ],
)
def test_each_question_warns_once(fit, kind, message, ask):
    with pytest.warns(kind, match=message) as caught:
        ask(fit)
    assert [each.category for each in caught].count(kind) == 1


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_data_gets_no_warning_and_no_note(name, rng):
    assert "Note" not in str(HEALTHY[name](rng).summary())


def test_what_does_not_rest_on_the_cause_is_quiet():
    rare = el.ols(Y, np.c_[X, np.arange(60) == 3])
    assert (
        rare[1].test(0).pvalue > 0 < el.independent(el.mean(Y), el.mean([2, 2]))[0].test(0).pvalue
    )
    baseline = el.ols(Y, np.c_[X, np.eye(3)[np.r_[0, [1, 2] * 29, 1]][:, 1:]])
    assert baseline.contrast([0, 0, 1, -1]).test(0).pvalue > 0
    assert np.isfinite(el.quantile(Y, 0.99).confidence_interval(alternative="greater").low)
    assert el.mean(Y, clusters=np.arange(60) % 6).test(0, calibration="f").pvalue > 0


def test_a_summary_notes_undercoverage_and_statuses():
    small = el.mean(Y[:14])
    assert "use calibrated()" in str(small.summary())
    assert "Note" not in str(small.calibrated(n_resamples=99).summary())
    far = np.c_[np.ones(2000), np.r_[300, RNG.normal(size=1999)]]
    with pytest.warns(el.CalibrationWarning, match="a few rows carrying"):
        summary = el.ols(RNG.normal(size=2000), far).summary()
    assert "for 'x1'" in summary._repr_html_().replace("&#x27;", "'")
    assert "outside_hull" in str(el.difference(el.mean(Y), el.mean(Y + 99)).summary())


@pytest.mark.parametrize("option", ["by", "sampling_weights"])
def test_a_group_in_few_of_many_clusters_is_announced(option, rng):
    clusters = np.arange(600) // 10
    group = (clusters < 3) & (np.arange(600) % 2 == 0)
    with pytest.warns(el.CalibrationWarning, match="only 3 clusters"):
        el.mean(rng.normal(size=600), clusters=clusters, **{option: group}).confidence_interval()


def test_a_bootstrap_whose_resamples_mostly_tie_is_announced():
    x = np.ceil(np.random.default_rng(114).exponential(6.5, 300))
    fit = el.median(x, by=np.arange(300) // 150).compare(0)
    with pytest.warns(el.CalibrationWarning, match="most resamples tie"):
        fit.confidence_interval(calibration=el.Bootstrap(999, rng=1))
