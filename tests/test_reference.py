import tomllib
from pathlib import Path

import elratio as el
import numpy as np
import pandas as pd
import pytest

CASES = [
    pytest.param(case, id=f"{path.stem}-{index}")
    for path in sorted((Path(__file__).parent / "reference").glob("*.toml"))
    for index, case in enumerate(tomllib.loads(path.read_text())["case"])
]


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize("case", CASES)
def test_reference_value(case, datasets):
    names = {"el": el, "np": np, "pd": pd, **datasets}
    if "raises" in case:
        with pytest.raises(eval(case["raises"]), match=f"(?i){case['match']}"):
            eval(case["call"], names)
    elif isinstance(case["expect"], str | bool):
        assert eval(case["call"], names) == case["expect"]
    else:
        found = np.asarray(eval(case["call"], names), dtype=float)
        assert found.shape == np.shape(case["expect"])
        np.testing.assert_allclose(
            found, case["expect"], case.get("rtol", 1e-6), case.get("atol", 0)
        )
