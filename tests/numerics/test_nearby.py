import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from frgrun.numerics.nearby import largest_nearby, least_nearby


@given(st.lists(st.integers(1, 6), min_size=1, max_size=3), st.integers(0, 99))
def test_they_are_scipys_filters(shape, seed):
    values = np.random.default_rng(seed).normal(size=shape)
    assert np.array_equal(largest_nearby(values), ndimage.maximum_filter(values, 3))
    assert np.array_equal(least_nearby(values), ndimage.minimum_filter(values, 3))
