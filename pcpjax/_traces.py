"""Keeping what JAX traces, beside its cache of compiled code.

JAX keeps compiled code between runs, but traces and lowers a function anew in every process. For
the sampler that takes longer than sampling does. An entry is StableHLO, and never a pickle. Its
name is a hash of all that the trace depends on, and it starts with a hash of its own content.
"""

import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points, version
from pathlib import Path
from typing import Any

import jax
from jax import export

from pcpjax._errors import InputError
from pcpjax._files import write_files

_HASH_BYTES = 32
_one_at_a_time = threading.Lock()  # or each thread would trace the same function


def keeping_traces(function: Callable[..., Any], options: Any = None) -> Callable[..., Any]:
    """`jax.jit`, for a function that is wholly ours and whose result's types can be serialised."""
    plain = jax.jit(function, compiler_options=options)
    ready: dict[Any, Any] = {}

    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        types = tuple(map(jax.typeof, leaves))
        key = (tree, types, jax.config.read("jax_enable_x64"))
        with _one_at_a_time:
            if key not in ready:
                kept = _exported(function, leaves, tree)
                ready[key] = kept and jax.jit(kept.call, compiler_options=options)
        return ready[key](*leaves) if ready[key] else plain(*arguments)

    return call


def _exported(function: Any, leaves: list, tree: Any) -> export.Exported | None:
    """It goes through its stored form even with no cache, or the rounding would depend on one."""
    parts = [function, *_static_parts(tree)]
    if not all(_is_ours(part) for part in parts):  # a user's code may change under the same name
        return None
    settings = {k: v for k, v in jax.config.values.items() if "cache" not in k and _is_plain(v)}
    described = [
        part if _is_plain(part) else f"{part.__module__}.{part.__qualname__}" for part in parts
    ]
    facts = [_code(), _hardware(), sorted(settings.items()), described]
    name = hashlib.sha256(repr([*facts, *map(jax.typeof, leaves)]).encode()).hexdigest()
    folder = jax.config.values["jax_compilation_cache_dir"]
    path = Path(folder, f"pcpjax-{name}.trace") if folder and "://" not in folder else None

    def traced(*flat: Any) -> Any:
        return function(*jax.tree.unflatten(tree, flat))

    if not (content := _read(path) if path else None):
        content = export.export(jax.jit(traced))(*leaves).serialize()
        if path:
            _write(path, content)
    return export.deserialize(content)


def _hardware() -> list[str]:
    """A trace may call one maker's or one generation's routines, and machines share a cache."""
    devices = jax.local_devices()
    kinds = {f"{one.device_kind} {getattr(one, 'compute_capability', '')}" for one in devices}
    plugins = [f"{one.name} {one.dist.version}" for one in _plugins() if one.dist]
    return [jax.default_backend(), devices[0].client.platform_version, *sorted(kinds), *plugins]


@cache
def _plugins() -> list[Any]:
    return sorted(entry_points(group="jax_plugins"), key=lambda one: one.name)


def _read(path: Path) -> bytearray | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_HASH_BYTES] == _seal(path, stored[_HASH_BYTES:]):
            return bytearray(stored[_HASH_BYTES:])
    return None


def _write(path: Path, content: bytearray) -> None:
    with suppress(InputError, OSError):  # a cache that cannot be written only costs time
        write_files(path.parent, {path.name: _seal(path, content) + content})


def _seal(path: Path, content: bytes | bytearray) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _static_parts(tree: Any) -> Iterator[Any]:
    """A tree's types, sizes and static fields."""
    yield len(tree.children())
    if node := tree.node_data():
        yield from jax.tree.leaves(node, is_leaf=lambda part: part is None)
    for child in tree.children():
        yield from _static_parts(child)


def _is_plain(part: Any) -> bool:
    return isinstance(part, str | int | float | None)


def _is_ours(part: Any) -> bool:
    if _is_plain(part) or any(part is kind for kind in (tuple, list, dict, type(None))):
        return True
    is_named = "<" not in getattr(part, "__qualname__", "<")
    return is_named and part.__module__.startswith("pcpjax.")


@cache
def _code() -> str:
    """A hash of our source, and of the versions of what it calls."""
    digest = hashlib.sha256(
        repr([version(n) for n in ("jax", "jaxlib", "numpy", "scipy")]).encode()
    )
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
