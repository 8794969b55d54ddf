import sys

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

NAME = r"cost in $\bad{$"
FRAME = pd.DataFrame(np.random.default_rng(0).gamma(3, size=(40, 2)), columns=[NAME, "_b"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: el.mean(FRAME[NAME]),
        lambda: el.median(FRAME[NAME]),
        lambda: el.mean(FRAME),
        lambda: el.mean(FRAME).confidence_region(),
        lambda: el.kaplan_meier(FRAME[NAME], FRAME._b > 2),
        lambda: el.grenander(FRAME[NAME]),
        lambda: el.mean(FRAME[NAME]).test(3, calibration=el.Bootstrap(99, rng=1)),
    ],
)
def test_a_plot_uses_the_axes_given_and_shows_names_literally(make):
    figure, ax = plt.subplots()
    assert make().plot(ax=ax) is ax
    figure.canvas.draw()
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    assert any(NAME in text for text in [ax.get_xlabel(), *(text.get_text() for text in legend)])


def test_the_profile_is_the_likelihood_ratio_with_its_interval():
    fit = el.variance(FRAME[NAME])
    curve, interval, reference = fit.plot(reference=9).lines
    assert_allclose(curve.get_ydata(), np.exp(-fit.profile(curve.get_xdata()) / 2))
    assert_allclose(interval.get_xdata(), fit.confidence_interval())
    assert reference.get_xdata()[0] == 9 < curve.get_xdata()[-1] < 10


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("matplotlib.pyplot", "plot", lambda: el.mean(FRAME).plot()),
        ("formulaic", "formula", lambda: el.ols("_b ~ 1", FRAME)),
        ("tqdm", "progress", lambda: el.Bootstrap(progress=True)),
    ],
)
def test_a_missing_extra_is_named(module, extra, call, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"elratio\[{extra}\]"):
        call()


def test_a_label_that_starts_with_an_underscore_is_in_the_legend(rng):
    time, arm = rng.exponential(size=40), ["_ctl", "new"] * 20
    for curves in (el.kaplan_meier(time, by=arm), el.turnbull(time, time + 1, by=arm)):
        assert [text.get_text() for text in curves.plot().get_legend().get_texts()] == arm[:2]
    band = el.kaplan_meier(time).confidence_band(rng=1).plot(label="_all")
    assert band.get_legend().get_texts()[0].get_text() == "_all"
