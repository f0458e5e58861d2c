import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xglistin.core.fourier import transform_columns


@pytest.mark.parametrize("inverse", [False, True])
@settings(max_examples=60)
@given(st.lists(st.sampled_from([2, 2, 3, 4, 5, 7, 11]), max_size=4), st.sampled_from([8, 24, 5]), st.integers(1, 3))
def test_it_equals_numpy(inverse, factors, width, count):
    shape = count, int(np.prod(factors)), width
    block = np.random.default_rng(0).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]
    expected = (np.fft.ifft if inverse else np.fft.fft)(block.astype(complex), axis=1)
    np.testing.assert_allclose(transform_columns(block, inverse), expected, atol=1e-6 * np.abs(expected).max())
