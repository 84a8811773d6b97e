"""A workaround: each flowgraph and hierarchical block remembers what it has connected.

GNU Radio holds a Python block by a bare pointer, so one that Python forgets is a crash. It also
gives a block no way to its flowgraph, to a subscriber's queue, or to the blocks upstream. So the
documented calls that build a flowgraph, `connect`, `msg_connect` and their opposites, are wrapped
to take notes, and do all that they did before. A block then lives as long as its flowgraph uses it.

Without this, a block that is made inside a `connect` call crashes the process, and a flowgraph
with a hierarchical message port leaks all its buffers. `test_workarounds.py` shows both.
"""

import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import wraps
from itertools import pairwise
from typing import Any, NamedTuple

from gnuradio import gr

_NOTES, _PARENT = "_sparse_isac_notes", "_sparse_isac_parent"
_END_NAMES = "src", "srcport", "dst", "dstport"
#: A block and the number of a stream port. In the notes, None is the hierarchical block itself.
End = tuple[Any, int]


class _Notes(NamedTuple):
    #: By id: the Python blocks, and both ends of each message connection.
    members: dict[int, Any]
    #: What feeds each stream input, by its block's id and its number. A block that was connected
    #: alone is fed by nothing, on the port -1. Each entry ends with the fed block, so that its id
    #: is not used again.
    feeds: dict[tuple[int, int], tuple[Any, int, Any]]
    #: Each message connection: the ids of its blocks, and the names of its ports.
    messages: set[tuple[int, str, int, str]]


def _notes_of(owner: Any) -> _Notes:
    return vars(owner).setdefault(_NOTES, _Notes({}, {}, set()))


def _adopt(owner: Any, block: Any) -> None:
    if block is not owner:
        _notes_of(owner).members[id(block)] = block
        if _is_python(block):
            vars(block)[_PARENT] = weakref.ref(owner)


def _is_python(block: Any) -> bool:
    return isinstance(block, gr.hier_block2 | gr.gateway.gateway_block)


def _stream_ends(points: tuple[Any, ...]) -> list[End]:
    ends = [tuple(point) if isinstance(point, tuple | list) else (point, 0) for point in points]
    return ends if len(ends) > 1 else [(None, -1), (ends[0][0], -1)]


def _message_ends(points: tuple[Any, ...]) -> tuple[Any, ...]:
    return points if len(points) == 4 else (*points[0], *points[1])


def _note_streams(owner: Any, points: tuple[Any, ...]) -> None:
    for block, _ in (ends := _stream_ends(points)):
        if _is_python(block):
            _adopt(owner, block)
    for (source, output), (sink, port) in pairwise(ends):
        start, end = (None if block is owner else block for block in (source, sink))
        _notes_of(owner).feeds[id(sink), port] = start, output, end


def _forget_streams(owner: Any, points: tuple[Any, ...]) -> None:
    for sink, port in _stream_ends(points)[1:]:
        _notes_of(owner).feeds.pop((id(sink), port), None)
    _release_unused(owner)


def _forget_messages(owner: Any, points: tuple[Any, ...]) -> None:
    source, port, sink, inbox = _message_ends(points)
    _notes_of(owner).messages.discard((id(source), str(port), id(sink), str(inbox)))
    _release_unused(owner)


def _release_unused(owner: Any) -> None:
    """A disconnected block runs on until `unlock()`, so it is let go at a later disconnection."""
    members, feeds, messages = _notes_of(owner)
    used = {key for key, _ in feeds} | {id(source) for source, *_ in feeds.values()}
    used |= {key for connection in messages for key in connection[::2]}
    for key, block in list(members.items()):
        parts = members_of(block) if isinstance(block, gr.hier_block2) else [block]
        # Only our own blocks say when they have stopped.
        if key not in used and all(getattr(p, "has_stopped", not _is_python(p)) for p in parts):
            del members[key]


def _note_messages(owner: Any, points: tuple[Any, ...]) -> None:
    source, port, sink, inbox = _message_ends(points)
    _adopt(owner, source)
    _adopt(owner, sink)
    _notes_of(owner).messages.add((id(source), str(port), id(sink), str(inbox)))
    if source is owner or sink is owner:
        # Such a connection holds its own block in C++, which could then never be freed.
        ends = source.to_basic_block(), port, sink.to_basic_block(), inbox
        finalizer: Any = weakref.finalize(owner, _disconnect, owner.to_basic_block(), ends)
        finalizer.atexit = False


def _disconnect(owner: Any, ends: tuple[Any, ...]) -> None:
    # GNU Radio drops the connection first, and then fails to unsubscribe a hierarchical port.
    with suppress(RuntimeError, ValueError):
        owner.primitive_msg_disconnect(*ends)
    owner.disconnect_all()


def _wrap(name: str, note: Any) -> None:
    plain = getattr(gr.hier_block2, name)

    @wraps(plain)
    def noting(self: Any, *points: Any, **named: Any) -> None:
        plain(self, *points, **named)
        note(self, (*points, *(named[key] for key in _END_NAMES if named.get(key) is not None)))

    setattr(gr.hier_block2, name, noting)


_wrap("connect", _note_streams)
_wrap("msg_connect", _note_messages)
_wrap("disconnect", _forget_streams)
_wrap("msg_disconnect", _forget_messages)


def parent_of(block: Any) -> Any:
    parent = vars(block).get(_PARENT)
    return parent and parent()


def flowgraph_of(block: Any) -> Any:
    """The outermost block that holds it; itself, if it is not connected."""
    while (parent := parent_of(block)) is not None:
        block = parent
    return block


def members_of(owner: Any) -> Iterator[Any]:
    """At every depth."""
    for block in list(_notes_of(owner).members.values()):
        yield from members_of(block) if isinstance(block, gr.hier_block2) else [block]


def senders_in(owner: Any) -> Iterator[tuple[Any, str]]:
    """Each block and port that messages leave from, at every depth."""
    notes = _notes_of(owner)
    for key, port in {connection[:2] for connection in list(notes.messages)}:
        if not isinstance(block := notes.members.get(key, owner), gr.hier_block2):
            yield block, port
    for block in list(notes.members.values()):
        if isinstance(block, gr.hier_block2):
            yield from senders_in(block)


def paths_to(block: Any) -> Iterator[list[End]]:
    """Each chain of outputs that leads to a Python block's first input, the nearest output first.
    Chains through lower inputs come first."""
    return _paths(parent_of(block), block, 0)


def _paths(owner: Any, sink: Any, port: int) -> Iterator[list[End]]:
    if owner is None or (id(sink), port) not in (feeds := _notes_of(owner).feeds):
        yield []
        return
    source, output, _ = feeds[id(sink), port]
    if source is None:
        yield from _paths(parent_of(owner), owner, output)
    elif isinstance(source, gr.hier_block2):
        yield from _paths(source, source, output)
    else:
        for number in sorted(n for key, n in list(feeds) if key == id(source) and n >= 0) or [0]:
            yield from ([(source, output), *rest] for rest in _paths(owner, source, number))
