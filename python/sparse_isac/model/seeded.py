"""Random draws that a seed fixes for good.

NumPy promises stable streams only for its bit generators, not for Generator's methods, and
a stored seed must give the same pilots and allocation under every later NumPy.
"""

import numpy as np

from .checks import whole


def bits(seed: int, purpose: str, count: int) -> np.ndarray:
    """64-bit words. Equal seeds give unrelated streams for different purposes."""
    entropy = [whole("seed", seed, 0), *purpose.encode()]
    return np.random.PCG64(entropy).random_raw(count)


def uniform(seed: int, purpose: str, count: int) -> np.ndarray:
    return (bits(seed, purpose, count) >> np.uint64(11)) * 2.0**-53


def pick(seed: int, pool: np.ndarray, count: int) -> np.ndarray:
    """`count` distinct members of the pool."""
    return pool[np.argsort(bits(seed, "allocation", pool.size), kind="stable")[:count]]


def seed_for(seed: int, purpose: str) -> int:
    """Each purpose draws from its own stream, so that adding one leaves the others alone."""
    return int(bits(seed, purpose, 1)[0]) >> 1
