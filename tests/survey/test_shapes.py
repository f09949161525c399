from pcpjax._process.padding import Sizes
from pcpjax._survey.shapes import next_to_fit, shared_shapes


def test_like_tiles_share_a_shape_and_plain_ones_do_not_pay_for_many_edges():
    needed = [Sizes(300, 4, 2, 1, 24)] * 40 + [Sizes(200, 4, 2, 0, 24), Sizes(300, 90, 2, 1, 24)]
    shapes = shared_shapes(needed)
    assert shapes[:41] == [Sizes(432, 4, 2, 2, 24)] * 41
    assert shapes[41].edges >= 90


def test_a_worker_keeps_to_its_shape_and_then_takes_the_costliest_idle_one():
    a, b, c = (Sizes(points, capacity=24) for points in (128, 192, 288))
    waiting = [a, b, b, c, c, c]
    assert waiting[next_to_fit(waiting, compiled=a, busy={a})] == a
    assert waiting[next_to_fit(waiting, compiled=None, busy={c})] == b
    assert next_to_fit([c], compiled=a, busy={c}) == 0
