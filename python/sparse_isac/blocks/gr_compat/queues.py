"""Keeps subscribers' message queues short. GNU Radio lets them grow without bound."""

import time
from collections.abc import Iterator
from typing import Any
from weakref import WeakValueDictionary

import pmt

from .ownership import flowgraph_of, members_of, senders_in

MOST_QUEUED = 64
# A stock block cannot say that it has stopped, so it is waited for this long, in s.
_PATIENCE_S, _POLL_S = 2.0, 0.002


def _subscribers(block: Any, port: Any) -> Iterator[tuple[str, Any]]:
    """Each one's alias and input port."""
    listed = block.message_subscribers(port)
    while pmt.is_pair(listed):
        subscriber, listed = pmt.car(listed), pmt.cdr(listed)
        yield pmt.symbol_to_string(pmt.car(subscriber)), pmt.cdr(subscriber)


def senders_to(block: Any) -> list[Any]:
    """The sender of each message connection that leads to a block of a running flowgraph."""
    return [
        sender
        for sender, port in senders_in(flowgraph_of(block))
        for alias, _ in _subscribers(sender, pmt.intern(port))
        if alias == block.alias()
    ]


def unsubscribe_from_drivers(block: Any, port: Any) -> None:
    """A USRP sink goes on reporting after the flowgraph has stopped, and aborts the process if its
    subscriber is gone by then. A new start, and `unlock()`, subscribe again."""
    for sender, name in senders_in(flowgraph_of(block)):
        if not hasattr(sender, "has_stopped"):
            sender.message_port_unsub(pmt.intern(name), pmt.cons(block.alias_pmt(), port))


class Queues:
    """Those of one block's subscribers, for one run."""

    def __init__(self, publisher: Any) -> None:
        members = members_of(flowgraph_of(publisher))
        self._by_alias = WeakValueDictionary({b.alias(): b for b in members if hasattr(b, "nmsgs")})
        self._stuck: set[str] = set()

    def make_room(self, publisher: Any, port: Any, wait: bool) -> int:
        """Waits for a slow subscriber, if it may. One that has ended or is stuck loses its oldest
        message, and the others lose nothing. Returns how many were lost."""
        lost = 0
        for alias, inbox in _subscribers(publisher, port):
            if (block := self._by_alias.get(alias)) is None:
                continue
            if block.nmsgs(inbox) < MOST_QUEUED:
                self._stuck.discard(alias)
            elif not (wait and self._waited_for(alias, block, inbox)):
                block.delete_head_nowait(inbox)
                lost += 1
        return lost

    def _waited_for(self, alias: str, block: Any, inbox: Any) -> bool:
        is_ours, deadline = hasattr(block, "is_running"), time.monotonic() + _PATIENCE_S
        while block.nmsgs(inbox) >= MOST_QUEUED:
            if alias in self._stuck or block.detail().done() or block.finished():
                return False
            if is_ours and not block.is_running:
                # It is about to start again, or is handling all that is left.
                return bool(block.nmsgs(inbox) < 2 * MOST_QUEUED)
            if not is_ours and time.monotonic() > deadline:
                self._stuck.add(alias)
            time.sleep(_POLL_S)
        return True
