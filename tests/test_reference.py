import re
import tomllib
import warnings
from pathlib import Path

import elratio as el
import numpy as np
import pandas as pd
import pytest

CASES = [
    pytest.param(case, id=f"{path.stem}-{index}")
    for path in sorted((Path(__file__).parent / "reference").glob("*.toml"))
    for index, case in enumerate(tomllib.loads(path.read_text("utf-8"))["case"])
]


def is_like(problem, kind, case):
    kinds = [base.__name__ for base in type(problem).__mro__]
    return kind in kinds and re.search(case["match"], str(problem), re.IGNORECASE)


@pytest.mark.parametrize("case", CASES)
def test_reference_value(case, datasets):
    names = {"el": el, "np": np, "pd": pd} | {name: data.copy() for name, data in datasets.items()}
    for library in re.findall(r"^import (\w+)", case.get("setup", ""), re.MULTILINE):
        pytest.importorskip(library)
    with warnings.catch_warnings(record=True) as caught:
        if "warns" in case:
            warnings.simplefilter("always")
        elif not case.get("quiet"):
            warnings.simplefilter("ignore", el.CalibrationWarning)
            warnings.filterwarnings("ignore", "there is no spread|.* beyond the last event")
            warnings.filterwarnings("ignore", "only about .* rows lie beyond|so few windows")
        try:
            exec(case.get("setup", ""), names)
            found = eval(case["call"], names)
        except Exception as error:
            if is_like(error, case.get("raises"), case):
                return
            raise
    if "warns" in case:
        assert any(is_like(item.message, case["warns"], case) for item in caught)
    if "expect" not in case:
        assert "raises" not in case, f"it gave {found!r}"
    elif np.asarray(case["expect"]).dtype.kind in "Ub":
        assert (list(found) if isinstance(found, tuple) else found) == case["expect"]
    else:
        found = np.asarray(found, dtype=float)
        assert found.shape == np.shape(case["expect"])
        np.testing.assert_allclose(
            found, case["expect"], case.get("rtol", 1e-6), case.get("atol", 0)
        )
