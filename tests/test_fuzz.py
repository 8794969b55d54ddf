from itertools import combinations, cycle

import fuzz
import pairs
import pytest


@pytest.mark.parametrize("examples", [50, pytest.param(200, marks=pytest.mark.slow)])
def test_only_the_allowed_outcomes(examples):
    fuzz.hunt(examples=examples, seed=0)


@pytest.mark.parametrize(
    ("pair", "name"), list(zip(combinations(pairs.OPTIONS, 2), cycle([*pairs.MODELS][:3]))), ids=str
)
def test_a_pair_of_options_agrees_with_its_definition_or_is_refused_by_name(pair, name):
    assert pairs.examine(name, pair) in ("agrees", "refused")
