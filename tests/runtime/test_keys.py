import jax
import numpy as np
import pytest
from scipy import stats

from psrvel.runtime.keys import raw_keys, typed_key


def test_the_stream_is_splitmix64():
    # The usual test vector of Vigna's splitmix64.c, from the seed 1234567.
    published = [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]
    key = typed_key(np.array([1234567, 0], np.uint32))
    assert jax.random.bits(key, (5,), np.uint64).tolist() == published


def down_a_chain(key, _):
    key, *children = jax.random.split(key, 3)
    return key, [jax.random.uniform(child) for child in children]


@pytest.mark.parametrize("use", ["chain of splits", "fold_in", "neighbouring seeds"])
def test_keys_used_as_a_sampler_uses_them_give_independent_uniform_draws(use):
    key, places = typed_key(raw_keys(np.random.default_rng(0), 1)[0]), np.arange(200_000)
    if use == "chain of splits":
        first, second = jax.lax.scan(down_a_chain, key, places)[1]
    else:
        seeds = typed_key(np.outer(places, [1, 0]).astype(np.uint32))
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, places) if use == "fold_in" else seeds
        first, second = jax.vmap(lambda key: jax.random.uniform(key, (2,)))(keys).T
    assert len(np.unique([first, second])) == 2 * len(places)
    for pair in ((first, second), (first[1:], first[:-1]), (first[1:], second[:-1])):
        counts = np.histogram2d(*pair, bins=32, range=[(0, 1)] * 2)[0]
        assert 1e-4 < stats.chisquare(counts.ravel()).pvalue < 1 - 1e-4
