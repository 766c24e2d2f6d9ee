"""Faults on purpose: what becomes of each frame that one member sends."""

import random
from collections.abc import Collection
from typing import NamedTuple


class Impairment(NamedTuple):
    loss: float = 0.0
    delay_s: float = 0.0


class Faults:
    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._everywhere = Impairment()
        self._by_peer: dict[str, Impairment] = {}
        self._blocked: frozenset[str] = frozenset()
        self.is_active = False

    def impair(self, impairment: Impairment, peer_id: str | None = None) -> None:
        """Set the loss and delay towards one peer, or towards all of them."""
        if peer_id is None:
            self._everywhere, self._by_peer = impairment, {}
        else:
            self._by_peer[peer_id] = impairment
        self._refresh()

    def block(self, peer_ids: Collection[str]) -> None:
        """Send nothing to these peers, in place of those that were blocked before."""
        self._blocked = frozenset(peer_ids)
        self._refresh()

    def delay_s(self, peer_id: str) -> float | None:
        """How long to hold a frame back, or None to lose it."""
        loss, delay_s = self._by_peer.get(peer_id, self._everywhere)
        if peer_id in self._blocked or self._rng.random() < loss:
            return None
        return delay_s

    def _refresh(self) -> None:
        self.is_active = bool(self._blocked or self._by_peer or any(self._everywhere))
