"""Most of a test's compiled code runs for less time than optimising it would take."""

import jax

from pcpjax._sampler.devices import compiler_options


def jit_plainly(function):
    """For code that is called a few times. It compiles in about a sixth of the usual time."""
    return jax.jit(
        function, compiler_options=compiler_options() | {"xla_backend_optimization_level": 0}
    )


def jit_as_sampler(function):
    """For a long loop of small steps."""
    return jax.jit(function, compiler_options=compiler_options())
