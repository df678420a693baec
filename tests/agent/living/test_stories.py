"""A quick share of `make faults`' stories: one for each shape of model."""

import pytest

from support.life_stories import SHAPES, tell


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_at_each_rest_a_device_is_as_good_as_a_fresh_fit_or_says_why_not(seed):
    assert len(tell(seed).ratios) >= 4


@pytest.mark.parametrize(
    "seed", [95, 144], ids=["a near forecast follows a new level", "a removed device takes its knots along"]
)
def test_stories_that_have_found_a_fault(seed):
    assert tell(seed, mishaps=0).ratios
