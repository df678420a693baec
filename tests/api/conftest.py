from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def data():
    """Four devices of 60 rows. Two of the five features matter."""
    random = np.random.default_rng(0)
    x = random.normal(size=(240, 5)) * [1, 3, 1, 0.5, 1]
    y = 1 + x @ [2, 0, -1, 0, 0] + random.normal(0, 0.3, 240)
    groups = np.repeat(["a", "b", "c", "d"], 60)
    return SimpleNamespace(x=x, y=y, groups=groups, xs=np.split(x, 4), ys=np.split(y, 4))
