import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet.fits.search import parabola_vertex


@given(st.floats(0, 10))
def test_the_top_of_a_parabola_is_found_exactly(top):
    assert parabola_vertex(lambda x: -((x - top) ** 2), 5, 5) == pytest.approx(top, abs=1e-9)


@pytest.mark.parametrize("score", [lambda x: x, lambda x: x**2, lambda x: -((x - 50) ** 2)])
def test_a_score_that_keeps_rising_moves_the_vertex_one_stride_uphill(score):
    assert parabola_vertex(score, 3, 0.5) == 3.5
