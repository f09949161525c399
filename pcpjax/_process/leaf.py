"""The type of a pytree's leaves."""

from typing import Any, TypeAlias

# A NumPy array on the host and a JAX array or tracer in the kernel. The two share no static type.
Leaf: TypeAlias = Any
