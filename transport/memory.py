"""The in-memory twin of the sockets: the same frames and cores, on a seeded, simulated clock."""

import heapq
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Protocol

from transport.contact import Contact
from transport.faults import Faults
from transport.wire import Outgoing


class Core(Protocol):
    """What either driver needs of the thing that it drives."""

    def receive(self, frame: bytes, now: float, signer: str | None = None) -> bool:
        """Returns whether a flush is due."""

    def tick(self, now: float) -> None: ...
    def tick_s(self, now: float) -> float: ...
    def flush(self, now: float) -> list[Outgoing]: ...


@dataclass(slots=True, eq=False)
class Host:
    address: str
    core: Core
    faults: Faults
    tick_at: float
    backlog: list[bytes] | None = None  # what has piled up while the host is frozen


@dataclass(slots=True)
class NetworkConditions:
    """What the network does to every frame, on top of each sender's faults."""

    latency_s: float = 0.001
    jitter_s: float = 0.0  # frames overtake each other when this exceeds the time between them
    duplication: float = 0.0
    taps: list[Callable[[Contact, bytes], None]] = field(default_factory=list)


class MemoryNetwork:
    def __init__(self, seed: int = 0, conditions: NetworkConditions | None = None) -> None:
        self.now = 0.0
        self.conditions = conditions or NetworkConditions()
        self.hosts: dict[str, Host] = {}
        self._rng = random.Random(seed)
        self._order = count()
        self._agenda: list[tuple[float, int, str, bytes | None]] = []  # no frame means a tick

    def attach(self, address: str, core: Core) -> Host:
        host = self.hosts[address] = Host(address, core, Faults(self._rng), self.now)
        self._plan(self.now, address, None)
        return host

    def detach(self, address: str) -> None:
        del self.hosts[address]

    def freeze(self, address: str) -> None:
        self.hosts[address].backlog = self.hosts[address].backlog or []

    def thaw(self, address: str) -> None:
        host = self.hosts[address]
        backlog, host.backlog = host.backlog or [], None
        for frame in backlog:
            host.core.receive(frame, self.now)
        self.wake(address)

    def wake(self, address: str) -> None:
        """Give a host its turn now, as a driver does after a request."""
        self.hosts[address].tick_at = self.now
        self._plan(self.now, address, None)

    def inject(self, address: str, frame: bytes) -> None:
        self._plan(self.now, address, frame)

    def send(self, host: Host, outgoing: list[Outgoing]) -> None:
        conditions, rng = self.conditions, self._rng
        for to, frame in outgoing:
            for tap in conditions.taps:
                tap(to, frame)
            delay_s = host.faults.delay_s(to.id)
            if delay_s is not None:
                for _ in range(1 + (rng.random() < conditions.duplication)):
                    transit_s = delay_s + conditions.latency_s + conditions.jitter_s * rng.random()
                    self._plan(self.now + transit_s, to.address, frame)

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Let time pass. Stops early, and returns True, once `until` holds."""
        end, asked_at = self.now + seconds, -1.0
        while self._agenda and self._agenda[0][0] <= end:
            self.now, _, address, frame = heapq.heappop(self._agenda)
            if host := self.hosts.get(address):
                self._serve(host, frame)
            if self.now > asked_at + 0.01:
                asked_at = self.now
                if until():
                    return True
        self.now = end
        return until()

    def _serve(self, host: Host, frame: bytes | None) -> None:
        if host.backlog is not None:
            if frame is not None:
                host.backlog.append(frame)
            return
        if frame is not None:
            if not host.core.receive(frame, self.now):
                return
        elif host.tick_at == self.now:
            host.core.tick(self.now)
            host.tick_at = float("inf")
        self.send(host, host.core.flush(self.now))
        tick_at = self.now + host.core.tick_s(self.now)
        if tick_at < host.tick_at:
            host.tick_at = tick_at
            self._plan(tick_at, host.address, None)

    def _plan(self, at: float, address: str, frame: bytes | None) -> None:
        heapq.heappush(self._agenda, (at, next(self._order), address, frame))
