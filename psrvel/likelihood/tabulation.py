"""The costly step: each pulsar's points, compressed into its part of a table.

Pulsars go through in batches, on every core or on the GPU. Each one's part is kept on disk under a key that
covers all that it depends on, so a catalogue that differs by a few pulsars costs only those.
"""

import hashlib
import io
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from psrvel.likelihood import low_rank, quadrature
from psrvel.likelihood.batches import both_sides, in_batches
from psrvel.likelihood.points import Rule
from psrvel.likelihood.quadrature import Tables
from psrvel.likelihood.reduced import Reduced, Resolution, Side
from psrvel.likelihood.sightlines import Domain
from psrvel.likelihood.weights import Reweighting
from psrvel.runtime.arrays import Array, aligned
from psrvel.runtime.blas import one_blas_thread
from psrvel.runtime.devices import Devices
from psrvel.runtime.files import cache_folder, read_sealed, trim_folder, write_sealed
from psrvel.runtime.jax_settings import source_digest
from psrvel.runtime.progress import progress_bar

_WORTH_KEEPING = 2**14  # points a pulsar
_CACHE_BYTES = 2**30
_SOURCE = source_digest("likelihood", "population", "galaxy", "runtime")  # the catalogue enters as arrays


@dataclass(frozen=True)
class Recipe:
    """All that shapes one side of a table. Without `reweighting` it is `quadrature`'s kind."""

    rule: Rule
    measured: bool
    reweighting: Reweighting | None = None
    resolution: Resolution | None = None

    is_built_in = True


def compress(recipe: Recipe, own: tuple[Domain, Array], ln_height: Array) -> tuple[Array, ...]:
    """One pulsar's part, from its domain and its shift."""
    domain, heights = own[0], jax.numpy.exp(ln_height)
    points = recipe.rule.points(*own, measured=recipe.measured)
    if recipe.reweighting is None or recipe.resolution is None:
        return quadrature.compress(points, heights)
    reweighting = recipe.reweighting
    ratios = jax.vmap(lambda p: reweighting.ratios_of_one(domain.weights, p))(reweighting.draws)
    return low_rank.compress(recipe.resolution, points, ratios, heights)


def _parts(recipe: Recipe, domain: Domain, shifts: Array, ln_height: Array, devices: Devices) -> list[Array]:
    """`compress` for every pulsar, stacked."""
    jobs = [(domain.take(row)._replace(design=None), shift) for row, shift in enumerate(shifts)]
    folder, keep = cache_folder() / "tables", recipe.rule.count >= _WORTH_KEEPING
    common = repr((_SOURCE, jax.__version__, devices.members[0].platform, recipe)).encode()
    paths = [
        folder
        / hashlib.sha256(
            b"".join([common, *(x.tobytes() for x in jax.tree.leaves((job, ln_height)))])
        ).hexdigest()
        for job in jobs
    ]
    parts = {
        row: tuple(np.load(io.BytesIO(content)).values())
        for row, path in enumerate(paths)
        if keep and (content := read_sealed(path))
    }
    if missing := [row for row in range(len(jobs)) if row not in parts]:
        made = in_batches(
            compress, (recipe,), recipe.rule.count, [jobs[row] for row in missing], ln_height, devices
        )
        with progress_bar("Tables", len(missing), None if keep else False) as bar:
            bar.leave = False
            for row, part in zip(missing, made, strict=True):
                parts[row] = part
                if keep:
                    np.savez(buffer := io.BytesIO(), *part)
                    write_sealed(paths[row], buffer.getvalue())
                bar.update()
        if keep:
            trim_folder(folder, _CACHE_BYTES)
    return [np.stack(field) for field in zip(*(parts[row] for row in range(len(jobs))), strict=True)]


@one_blas_thread()
def tabulate(
    recipe: Recipe,
    domains: tuple[Domain, Domain],
    conditional: bool,
    shifts: Array,
    ln_height: Array,
    devices: Devices,
) -> Tables | Reduced:
    """The table of `top`, by `recipe`, and of `bottom` if the likelihood is `conditional`."""

    def side(measured: bool) -> list[Array]:
        return _parts(replace(recipe, measured=measured), domains[not measured], shifts, ln_height, devices)

    sides = both_sides(side) if conditional else [side(True)]
    if recipe.reweighting is None:
        table, log_scale = (np.moveaxis(np.stack(field), 2, 0).copy() for field in zip(*sides, strict=True))
        return Tables(table, log_scale, ln_height)
    tables: list[Any] = [[aligned(np.moveaxis(field, 0, -1)) for field in fields] for fields in sides]
    top, bottom = (
        Side._make([*fields, domain.weights.rounded()])
        for fields, domain in zip([*tables, [None] * 6], domains, strict=False)
    )
    return Reduced(top, bottom, ln_height)
