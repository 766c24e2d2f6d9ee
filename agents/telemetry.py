"""The one-way channel to an observer. Nothing comes back on it, so nothing on it can reach the method."""

import msgpack

from agents.node import Node
from transport.contact import Contact
from transport.outlets import Outlets

REPEAT_S = 2.0  # an observer that joins late has the whole picture after this long
_LEAST_GAP_S = 0.2
_LEAST_ROUNDS = 12  # a slow, crowded mesh reports less often, which bounds the share of its work
_RENEW_S = 20.0


class Telemetry:
    def __init__(self, observer: Contact, outlets: Outlets) -> None:
        self._observer, self._outlets = observer, outlets
        self._sent_at = -REPEAT_S
        self._rounds = 0
        self._shown: tuple[object, ...] = ()

    def publish(self, node: Node, now: float, is_last: bool = False) -> None:
        shown = (node.state(now), node.plans, *node.member.links)
        has_news = shown != self._shown or node.rounds >= self._rounds + _LEAST_ROUNDS
        if now - self._sent_at < (_LEAST_GAP_S if has_news else REPEAT_S) and not is_last:
            # Nothing says whether the socket works, so it is renewed between two reports, and has
            # time to connect. That finds an observer that has moved, or has come to know our key.
            if not has_news and now - self._sent_at < REPEAT_S / 2:
                self._outlets.sweep((), now - _RENEW_S)
                self._outlets.prepare(self._observer, now)
            return
        self._sent_at, self._rounds, self._shown = now, node.rounds, shown
        self._outlets.send(self._observer, msgpack.packb(node.status(now)), now)

    def close(self) -> None:
        self._outlets.close(linger_ms=100)
