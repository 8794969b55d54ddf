"""Cavendish's 29 measurements of the earth's density (1798, via Stigler 1977).

The accepted value today is 5.517 times that of water.
"""

import elratio as el

# fmt: off
DENSITY = [
    5.50, 5.61, 4.88, 4.07, 5.26, 5.55, 5.36, 5.29, 5.58, 5.65, 5.57, 5.53, 5.62, 5.29, 5.44,
    5.34, 5.79, 5.10, 5.27, 5.39, 5.42, 5.47, 5.63, 5.34, 5.46, 5.30, 5.75, 5.86, 5.85,
]
# fmt: on

fit = el.mean(DENSITY)
print(f"Mean of Cavendish's {fit.n} measurements: {fit.estimate:.3f}")
print("95% interval: {:.3f} to {:.3f}".format(*fit.confidence_interval()))
test = fit.test(5.517)
print(f"Test of 5.517: statistic {test.statistic:.3f}, p-value {test.pvalue:.3f}")
calibrated = fit.calibrated(rng=1).confidence_interval()
print("95% interval, calibrated for so small a sample: {:.3f} to {:.3f}".format(*calibrated))
