"""Seeded property tests, and damaged files for them."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

quick = settings(
    max_examples=150,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def damaged(data):
    """The bytes with a few changed, and perhaps cut short."""
    edits = st.lists(st.tuples(st.integers(0, len(data) - 1), st.integers(0, 255)), max_size=3)

    def apply(changes, length):
        result = bytearray(data)
        for at, byte in changes:
            result[at] = byte
        return bytes(result[:length])

    return st.builds(apply, edits, st.none() | st.integers(0, len(data)))
