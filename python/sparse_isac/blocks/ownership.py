"""A workaround: each flowgraph and hierarchical block remembers what it has connected.

GNU Radio holds a Python block by a bare pointer, so one that Python forgets is a crash. It also
gives a block no way to its flowgraph, to a subscriber's queue, or to the blocks upstream. So the
two documented calls that build a flowgraph, `connect` and `msg_connect`, are wrapped to take
notes, and do all that they did before. A block then lives exactly as long as its flowgraph.

Without this, a block that is made inside a `connect` call crashes the process, and a flowgraph
with a hierarchical message port leaks all its buffers. `tests/test_workarounds.py` shows both.
"""

import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import wraps
from itertools import pairwise
from typing import Any, NamedTuple

from gnuradio import gr

_NOTES, _PARENT = "_sparse_isac_notes", "_sparse_isac_parent"
#: A block and the number of a stream port. In the notes, None is the hierarchical block itself.
End = tuple[Any, int]


class _Notes(NamedTuple):
    #: By id: the Python blocks, and both ends of each message connection.
    members: dict[int, Any]
    #: What feeds each stream input, by its block's id and its number.
    feeds: dict[tuple[int, int], End]
    #: Each block that sends messages, by its id and the port's name.
    senders: dict[tuple[int, str], Any]


def _notes_of(owner: Any) -> _Notes:
    return vars(owner).setdefault(_NOTES, _Notes({}, {}, {}))


def _adopt(owner: Any, block: Any) -> None:
    if block is not owner:
        _notes_of(owner).members[id(block)] = block
        if _is_python(block):
            vars(block)[_PARENT] = weakref.ref(owner)


def _is_python(block: Any) -> bool:
    return isinstance(block, gr.hier_block2 | gr.gateway.gateway_block)


def _note_streams(owner: Any, points: tuple[Any, ...]) -> None:
    ends = [tuple(point) if isinstance(point, tuple | list) else (point, 0) for point in points]
    for block, _ in ends:
        if _is_python(block):
            _adopt(owner, block)
    for (source, output), (sink, port) in pairwise(ends):
        _notes_of(owner).feeds[id(sink), port] = None if source is owner else source, output


def _note_messages(owner: Any, points: tuple[Any, ...]) -> None:
    source, port, sink, inbox = points if len(points) == 4 else (*points[0], *points[1])
    _adopt(owner, source)
    _adopt(owner, sink)
    if source is not owner:
        _notes_of(owner).senders[id(source), str(port)] = source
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
    def noting(self: Any, *points: Any) -> None:
        plain(self, *points)
        note(self, points)

    setattr(gr.hier_block2, name, noting)


_wrap("connect", _note_streams)
_wrap("msg_connect", _note_messages)


def _parent_of(block: Any) -> Any:
    parent = vars(block).get(_PARENT)
    return parent and parent()


def flowgraph_of(block: Any) -> Any:
    """The outermost block that holds it; itself, if it is not connected."""
    while (parent := _parent_of(block)) is not None:
        block = parent
    return block


def members_of(owner: Any) -> Iterator[Any]:
    """At every depth."""
    for block in list(_notes_of(owner).members.values()):
        yield from members_of(block) if isinstance(block, gr.hier_block2) else [block]


def senders_in(owner: Any) -> Iterator[tuple[Any, str]]:
    """Each block and port that messages leave from, at every depth."""
    notes = _notes_of(owner)
    for (_, port), block in list(notes.senders.items()):
        if not isinstance(block, gr.hier_block2):
            yield block, port
    for block in list(notes.members.values()):
        if isinstance(block, gr.hier_block2):
            yield from senders_in(block)


def upstream_of(block: Any, every_input: bool = False) -> Iterator[End]:
    """The outputs that lead to a Python block's first input, the nearest first. It follows each
    block's first input, or `every_input`."""
    waiting = [(_parent_of(block), block, 0)]
    while waiting:
        owner, sink, port = waiting.pop(0)
        if owner is None or (id(sink), port) not in (feeds := _notes_of(owner).feeds):
            continue
        source, output = feeds[id(sink), port]
        if source is None:
            waiting.append((_parent_of(owner), owner, output))
        elif isinstance(source, gr.hier_block2):
            waiting.append((source, source, output))
        else:
            yield source, output
            ports = [number for key, number in feeds if key == id(source)] if every_input else [0]
            waiting += [(owner, source, number) for number in ports]
