import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet.fits.search import maximise_log2, parabola_vertex


@given(st.floats(0, 10))
def test_the_top_of_a_parabola_is_found_exactly(top):
    assert maximise_log2(lambda x: -((x - top) ** 2), -2, 13) == pytest.approx(top, abs=1e-9)


def test_the_higher_of_two_maxima_wins():
    def score(x):
        return max(5 - (x - 1) ** 2, 9 - (x - 9.4) ** 2)

    assert maximise_log2(score, -2, 13) == pytest.approx(9.4)


@pytest.mark.parametrize("score", [lambda x: x, lambda x: x**2, lambda x: -((x - 50) ** 2)])
def test_a_score_that_keeps_rising_moves_the_vertex_one_stride_uphill(score):
    assert parabola_vertex(score, 3, 0.5) == 3.5
