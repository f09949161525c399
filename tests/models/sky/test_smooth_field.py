import jax
import jax.numpy as jnp
import shapely

from pcpjax._sky.smooth_field import smooth_field


def test_the_modes_ask_for_a_product_that_a_gpu_does_not_round():
    field = smooth_field(shapely.box(0, 0, 1, 1), 0.02)
    traced = jax.make_jaxpr(lambda x: field.modes_at(x, x, jnp))(jnp.zeros(3))
    assert "Precision.HIGHEST" in str(traced)
