"""Random numbers are a function of (seed, chain, step, site), so that threads cannot change them.

The generator is Philox4x32-10: Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
1, 2, 3", 2011.
"""

import secrets

import numpy as np

from spinkkr.core.checks import checked_seed
from spinkkr.core.engine.elementary import circle, log
from spinkkr.core.engine.lanes import Lanes, Triple, Words, from_bits, inlined, sqrt, triple, words

_LOW = 0xFFFFFFFF
_ONE_BITS = 0x3FF0000000000000


def chosen_seed(seed: int | None) -> int:
    """Return the user's seed or else a fresh one. A result records it, so it must fit a 64-bit integer."""
    return secrets.randbits(53) if seed is None else checked_seed(seed, bits=63)


def derived_key(seed: int, *purpose: int) -> int:
    """Return a key of its own for each purpose, so that two parts of one run share no numbers."""
    return int(np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1, np.uint64)[0] >> 1)


@inlined
def philox(key: int, a: Words, b: Words, c: Words, d: Words) -> tuple[Words, Words, Words, Words]:
    """Return four 32-bit words from a 64-bit key and a counter of four 32-bit words."""
    key_low, key_high = words(key), words(key >> 32)
    for _ in range(10):
        # Only the low halves count; masking just before each product lets it be one 32 × 32 instruction.
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ key_low, second, (first >> 32) ^ d ^ key_high, first
        key_low, key_high = key_low + 0x9E3779B9, key_high + 0xBB67AE85
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@inlined
def _to_uniform(word: Words) -> Lanes:
    return from_bits((word << 20) | _ONE_BITS) - (1 - 2.0**-33)


@inlined
def uniforms(key: int, chain: Words, step: int, site: Words) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return four independent numbers per lane, at the centres of 2³² equal bins of (0, 1)."""
    a, b, c, d = philox(key, site, words(step), chain, words(step >> 32))
    return _to_uniform(a), _to_uniform(b), _to_uniform(c), _to_uniform(d)


@inlined
def direction(first: Lanes, second: Lanes) -> Triple:
    """Return unit vectors, uniform on the sphere, from two uniform numbers."""
    cosine, sine = circle(second - 0.5)
    radius = 2.0 * sqrt(first - first * first)
    return triple(radius * cosine, radius * sine, 2.0 * first - 1.0)


@inlined
def normals(key: int, chain: Words, step: int, site: Words) -> Triple:
    """Return three independent standard normal numbers per lane (Box–Muller), which reach 6.7."""
    a, b, c, d = uniforms(key, chain, step, site)
    radius = sqrt(-2.0 * log(a))
    cosine, sine = circle(b - 0.5)
    return triple(radius * cosine, radius * sine, sqrt(-2.0 * log(c)) * circle(d - 0.5)[0])
