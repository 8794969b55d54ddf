import fuzz


def test_only_the_allowed_outcomes():
    fuzz.hunt(examples=200, seed=0)
