import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

X = np.random.default_rng(4).gamma(3, size=(25, 2, 3))
LIKELIHOODS = [
    "empirical",
    "extended",
    el.Extended(2),
    "adjusted",
    el.Adjusted("bartlett"),
    "balanced",
    "location_adjusted",
    "quartic",
    "euclidean",
    "exponential",
]
CALIBRATIONS = ["chi2", "f", el.Bartlett(el.Bootstrap(50, rng=1)), el.Bootstrap(99, rng=1)]


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize("calibration", CALIBRATIONS, ids=str)
@pytest.mark.parametrize("likelihood", LIKELIHOODS, ids=str)
def test_a_batch_equals_its_problems_one_at_a_time(likelihood, calibration):
    many = el.batch.mean(X, likelihood=likelihood)
    for alternative in ("two-sided", "less"):
        options = {"calibration": calibration, "alternative": alternative}
        ends, tests = np.array(many.confidence_interval(0.9, **options)), many.test(2.5, **options)
        for j, k in np.ndindex(2, 3):
            one = el.mean(X[:, j, k], likelihood=likelihood)
            assert_allclose(ends[:, j, k], one.confidence_interval(0.9, **options), rtol=1e-10)
            assert_allclose(
                [many.estimate[j, k], tests.pvalue[j, k]],
                [one.estimate, one.test(2.5, **options).pvalue],
                rtol=1e-10,
            )
    z = X.transpose(2, 0, 1) - 2.7
    expected = [
        el.mean(rows, likelihood=likelihood).test(0, calibration=calibration).pvalue for rows in z
    ]
    assert_allclose(
        el.batch.solve(z, likelihood=likelihood, calibration=calibration).pvalue,
        expected,
        rtol=1e-10,
    )


@pytest.mark.parametrize("calibration", ["bartlett", el.Bartlett("bias_corrected")], ids=str)
def test_counts_groups_and_missing_values(calibration):
    x, counts = X[:, 0].copy(), np.arange(25) % 3
    x[4, 1] = np.nan
    expected = [
        el.mean(column, counts=counts, nan_policy="omit").confidence_interval(
            calibration=calibration
        )
        for column in x.T
    ]
    along = el.batch.mean(x.T, axis=-1, counts=counts, nan_policy="omit")
    by = el.batch.mean(
        x.ravel(), by=list("abc") * 25, counts=np.repeat(counts, 3), nan_policy="omit"
    )
    for fit in (along, by):
        assert_allclose(np.transpose(fit.confidence_interval(calibration=calibration)), expected)
    with pytest.raises(ValueError, match="nan_policy"):
        el.batch.mean(x)


@pytest.mark.filterwarnings("ignore:there is no spread")
def test_a_degenerate_problem_does_not_stop_the_rest():
    fit = el.batch.mean([[1, 2, 5, np.nan], [3, 2, 6, np.nan]], nan_policy="omit")
    with pytest.warns(el.ConvergenceWarning):
        result = fit.test(2)
    assert result.status.tolist() == ["converged", "converged", "outside_hull", "not_converged"]
    assert_array_equal(result.pvalue, [1, 1, 0, np.nan])
    assert result.df.tolist() == [1, 0, 1, 0]


def test_a_single_observation_has_no_interval_and_labels_must_be_in_order():
    fit = el.batch.mean([1, 2, 3], by=list("aab"))
    with pytest.warns(el.ConvergenceWarning):
        assert np.isnan(fit.confidence_interval().low).tolist() == [False, True]
    with pytest.raises(ValueError, match="order"):
        fit.test(pd.Series({"b": 1, "a": 2}))
