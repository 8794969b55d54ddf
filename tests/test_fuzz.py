import fuzz
import pytest


@pytest.mark.parametrize("examples", [50, pytest.param(200, marks=pytest.mark.slow)])
def test_only_the_allowed_outcomes(examples):
    fuzz.hunt(examples=examples, seed=0)
