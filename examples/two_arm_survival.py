"""Weeks to relapse in acute myelogenous leukaemia, with and without maintenance chemotherapy.

The data are from Miller, Survival Analysis.
"""

import elratio as el

maintained = el.kaplan_meier(
    [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161], [1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0]
)
control = el.kaplan_meier(
    [5, 5, 8, 8, 12, 16, 23, 27, 30, 33, 43, 45], [1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1]
)

for title, fit in {
    "Chance of 25 weeks in remission": el.difference(maintained.survival(25), control.survival(25)),
    "Weeks in remission, out of 45": el.difference(
        maintained.restricted_mean(45), control.restricted_mean(45)
    ),
    "Median weeks in remission": el.difference(maintained.quantile(0.5), control.quantile(0.5)),
}.items():
    low, high = fit.confidence_interval()
    print(f"{title}: {fit.estimate:+.2f} ({low:+.2f} to {high:+.2f}), p = {fit.test(0).pvalue:.2f}")
