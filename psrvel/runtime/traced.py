"""Traced programs, kept on disk.

JAX's own cache spares the compilation, but a new process must still import the samplers and trace them,
which takes longer than a small fit does. A program is reused only if everything that shaped it is the same.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax import export

from psrvel.runtime.files import atomic_path, cache_folder
from psrvel.runtime.jax_internals import setting
from psrvel.runtime.jax_settings import SOURCE_AT_START, source_digest

_MOST_FILES = 500
_JAX_SETTINGS = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
)


@cache
def _software() -> str:
    return f"{SOURCE_AT_START} {[version(name) for name in ('jax', 'jaxlib', 'numpyro', 'blackjax')]}"


def kept(function: Callable[..., Any], description: str, platform: str) -> Callable[..., Any]:
    """`function`, to call under `jax.jit`. It may depend only on psrvel's source and on `description`."""

    def call(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        settings = [setting(name) for name in _JAX_SETTINGS]
        key = hashlib.sha256(repr((_software(), settings, description, platform, tree, shapes)).encode())
        path = cache_folder() / "traced" / key.hexdigest()
        if (program := _read(path)) is None:
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
            program = export.export(flat, platforms=[platform])(*shapes)
            if source_digest() == SOURCE_AT_START:  # or psrvel changed under this process
                _write(path, bytes(program.serialize()))
        return program.call(*leaves)

    return call


def _read(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    intact = hashlib.sha256(content[32:]).digest() == content[:32]
    return export.deserialize(bytearray(content[32:])) if intact else None


def _write(path: Path, content: bytes) -> None:
    with suppress(OSError):  # a cache that cannot be written costs only time
        with atomic_path(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
        for stale in sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime)[:-_MOST_FILES]:
            stale.unlink()
