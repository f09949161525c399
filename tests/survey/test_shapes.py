from pcpjax._model.padding import Sizes
from pcpjax._survey.shapes import shared_shapes


def test_like_tiles_share_a_shape_and_plain_ones_do_not_pay_for_many_edges():
    needed = [Sizes(300, 4, 2, 1, 24)] * 40 + [Sizes(200, 4, 2, 0, 24), Sizes(300, 90, 2, 1, 24)]
    shapes = shared_shapes(needed)
    assert shapes[:41] == [Sizes(432, 4, 2, 2, 24)] * 41
    assert shapes[41].edges >= 90
