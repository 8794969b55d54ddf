"""Every model with every option that goes with it, and every question, to find what is out of line.

    python benches/sweep.py [word ...]      only the cells whose model or option has these words

The models are the catalogue's, and the table of what goes together says which cells exist. A cell
is timed with its constructor, and is interrupted at `PATIENCE`. Its ratio is to the same question
without the option. That one, and any cell that is out of line, has the better of two timings. A
second table has the growth from some groups, levels or clusters to ten times as many, with the rows
in proportion.
"""

from __future__ import annotations

import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import elratio as el
import numpy as np
from elratio._design import compatibility as table
from timing import duration, print_table

# isort: split
from catalogue import COMPOSITE, MODELS, sample

SIZES, PATIENCE, RESAMPLES = (50, 1000, 100_000), 3.0, 199
#: A ratio is taken to no less than this many seconds, below which one timing is noise.
FLOOR = 0.005
#: The most that an option should multiply the time by.
LIMIT = 5
LIKELIHOODS = ("extended", "adjusted", "balanced", "exponential", "euclidean")
QUESTIONS: dict[str, tuple[str, Callable[[el.Fit], Any]]] = {
    "test": ("", lambda fit: fit[-1].test(fit[-1].estimate + fit[-1].standard_error)),
    "summary": ("", lambda fit: str(fit.summary())),
    "calibrated": (
        table.BOOTSTRAP,
        lambda fit: fit[-1].calibrated(n_resamples=RESAMPLES, rng=1).confidence_interval(),
    ),
    "bootstrap": (
        table.BOOTSTRAP,
        lambda fit: fit[-1].confidence_interval(calibration=el.Bootstrap(RESAMPLES, rng=1)),
    ),
}


class Cell(NamedTuple):
    model: str
    option: str
    question: str
    n: int
    seconds: float
    ratio: float


def options(data: dict[str, Any], labels: int = 4) -> dict[str, dict[str, Any]]:
    """Each option's arguments, by the name that the table knows it by."""
    rng, n = np.random.default_rng(1), len(data["y"])
    rows, y = np.arange(n), data["y"]
    values = {
        "counts": 1 + rows % 3,
        "sampling_weights": rng.uniform(1, 3, n),
        "clusters": rows // 2,
        "block_length": 2,
        "side": np.log(y) + rng.normal(size=n),
        "by": rows % min(labels, n // 25),
        "strata": rows * labels // n,
        "population_size": 3 * n,
        "censoring": (y, (rng.random(n) < 0.75) | (np.quantile(y, 0.9) < y)),
        "absorb": rows % labels,
    }
    return {
        "plain": {},
        **{name: {name: value} for name, value in values.items()},
        **{name: {"likelihood": name} for name in LIKELIHOODS},
    }


def features(model: str, given: dict[str, Any]) -> list[str]:
    is_other = given.get("likelihood", "extended") != "extended"
    return [*MODELS[model].features, *given, *[table.OTHER_LIKELIHOOD] * is_other]


def fitted(model: str, data: dict[str, Any], given: dict[str, Any]) -> Any:
    # Absorbed effects leave no room for an intercept.
    changed = {"X": data["x"], "Z": data["Z"][:, 1:]} if "absorb" in given else {}
    return MODELS[model].fit(data | changed, **given)


def timed(ask: Callable[..., Any], *arguments: Any) -> float:
    """The seconds until the answer, or until an interrupt was heard."""
    start = time.perf_counter()
    try:
        signal.setitimer(signal.ITIMER_REAL, PATIENCE)
        if isinstance(fit := fitted(*arguments), el.Fit):
            ask(fit)
        signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt:
        pass
    return time.perf_counter() - start


def is_chosen(model: str, option: str) -> bool:
    return all(word in f"{model} {option}" for word in sys.argv[1:])


def cells(n: int) -> Iterator[Cell]:
    data = sample(0, n)
    choices = options(data)
    for model in (name for name in MODELS if name not in COMPOSITE):
        chosen = [option for option in choices if is_chosen(model, option)]
        for question, (feature, ask) in QUESTIONS.items() if chosen else ():
            plain = FLOOR
            for option in dict.fromkeys(["plain", *chosen]):
                if table.allows(*features(model, choices[option]), feature):
                    seconds = timed(ask, model, data, choices[option])
                    if seconds > (FLOOR if option == "plain" else LIMIT * plain):
                        seconds = min(seconds, timed(ask, model, data, choices[option]))
                    plain = max(seconds, FLOOR) if option == "plain" else plain
                    yield Cell(model, option, question, n, seconds, seconds / plain)


def growth() -> Iterator[list[str]]:
    designs = (["by"], ["strata"], ["clusters"], ["absorb"], ["by", "strata"], ["by", "clusters"])
    for model in ("mean", "median", "ols", "binomial"):
        for names in (names for names in designs if is_chosen(model, " ".join(names))):
            times = []
            for labels in (20, 200):
                data = sample(0, 250 * labels)
                given = {name: options(data, labels)[name][name] for name in names}
                if table.allows(*features(model, given)):
                    times.append(timed(lambda fit: fit.confidence_interval(), model, data, given))
            if times:
                yield [model, ", ".join(names), *map(duration, times), f"{times[1] / times[0]:.1f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for n in SIZES:
        found = sorted(cells(n), key=lambda cell: -cell.ratio)
        ratios = np.array([cell.ratio for cell in found if cell.option != "plain"])
        usual, slowest = np.quantile([cell.seconds for cell in found], [0.5, 1])
        print(
            f"\nn = {n:,}: {len(ratios)} cells, with a median of {duration(usual)}; "
            f"{(ratios > LIMIT).sum()} are over {LIMIT}, and "
            f"{sum(c.seconds > PATIENCE for c in found)} were interrupted, within "
            f"{duration(max(slowest - PATIENCE, 0))}"
        )
        print_table(
            ["Model", "Option", "Question", "Time", "Ratio"],
            [[*c[:3], duration(c.seconds), f"{c.ratio:.1f}"] for c in found if c.ratio > LIMIT],
        )
        sys.stdout.flush()
    print_table(["Intervals of", "Many", "20", "200", "Growth"], growth())


if __name__ == "__main__":
    main()
