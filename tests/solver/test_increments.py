import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsad_solver.admm import decode, encode


@given(arrays(np.float64, st.integers(1, 30), elements=st.floats(-1e30, 1e30)))
def test_a_change_arrives_to_within_a_hundredth_of_its_largest_part(change):
    code = encode(change)
    assert code.nbytes == len(change) + 1
    assert np.abs(decode(code) - change).max() <= np.abs(change).max() / 100 + 1e-38


def test_what_rounding_leaves_out_comes_with_later_messages():
    w, told = np.array([1e6, -1e-6, np.pi, 0.0]), np.zeros(4)
    for _ in range(10):
        told += decode(encode(w - told))
    np.testing.assert_allclose(told, w, rtol=1e-14, atol=0)


@given(arrays(np.int8, st.integers(2, 30)))
def test_any_bytes_stand_for_finite_numbers(code):
    assert np.isfinite(decode(code)).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
def test_a_runaway_coefficient_is_never_sent(value):
    with pytest.raises(FloatingPointError):
        encode(np.array([0.0, value]))
