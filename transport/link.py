"""One end of one link: numbered exchanges of offers over a channel that loses, repeats and reorders.

Rules that this file obeys:
- Both ends take the same pairs of offers, each once, in order. An offer is repeated until the peer has it.
- A link is named by its two tokens. An end that drops the link never uses its token again, so the
  other end cannot go on with state that this one has lost.
- A message counts once: a repeat neither moves the link nor keeps it alive.
- A directive, or a part of a census, rides on every pulse until the peer has heard one that carried it.
"""

from collections import deque

from transport.contact import Contact
from transport.convergence import ConvergenceDetector
from transport.offer import Offer
from transport.settings import Settings
from transport.wire import (
    ASK,
    LOSSY,
    PARENT,
    SETTLED,
    SPARE,
    BadMessage,
    Census,
    Directive,
    Outgoing,
    Pulse,
    encode,
    encode_pulse,
    read_price,
)

_WINDOW = 64  # how far out of order a pulse may arrive
_WINDOW_MASK = (1 << _WINDOW) - 1
_new = tuple.__new__  # a named tuple's own constructor is a call in Python


class Link:
    def __init__(self, peer: Contact, token: int, settings: Settings, now: float) -> None:
        self.peer = peer
        self.token = token
        self.peer_token = 0
        self.peer_born = self.peer_features = 0
        self.is_below = False  # whether the peer hangs on this member, which is then a circuit
        self.parent_epoch = -1  # the epoch in which the census goes to this peer
        self.stalled_s = 0.0  # how long its recent silences have kept this end waiting
        self.opened_at = self.heard_at = now
        self.sent_at = now
        self.latest: Pulse | None = None
        self.newest: Offer | None = None  # the peer's last offer, for methods that take no turns
        self.mine: Offer | None = None
        self.has_pair = False  # whether both offers of the present exchange are in
        self.due = False  # a pulse should go out with the next flush
        self.lossy_until = 0.0

        self._settings = settings
        self._exchange = 0
        self._previous: Offer | None = None
        self._theirs: dict[int, Offer] = {}
        self._needs = 0
        self._peer_needs = 0
        self._first_unsent = 0
        self._serial = 0
        self._news_serial = 0  # the pulse that the peer has to get, or any after it
        self._peer_heard = 0
        self._heard = 0
        self._seen = 0  # bit k: the pulse k before the highest has arrived
        self._gap_until = 0.0
        self._ask = False
        self._asked_at: float | None = None  # the first question that is still unanswered
        self._ticked_at = now
        self._probe: tuple[int, float] | None = None  # the serial of a question that is timed, and its time
        self.round_trips_s: list[float] = []  # for whoever probes to read, and to clear
        self._directive: Directive | None = None
        self._census: deque[Census] = deque()
        self._directive_serial = self._census_serial = 0  # the first pulse to carry each

    def hear(self, pulse: Pulse, slots: int, now: float) -> bool:
        """Take a pulse in. Returns whether it is the newest so far."""
        price = read_price(pulse.price, slots) if pulse.price else None
        lead = pulse.serial - self._heard
        if lead > 0:
            if lead > 1 and self._heard:
                self._gap_until = self.lossy_until = now + 2 * self._settings.timeout_s
            elif pulse.flags & LOSSY:
                self.lossy_until = max(self.lossy_until, now + self._settings.timeout_s)
            self._seen = (self._seen << lead | 1) & _WINDOW_MASK if lead < _WINDOW else 1
            self._heard, self._peer_heard, self._peer_needs = pulse.serial, pulse.heard, pulse.needs
            self.latest = pulse
            if self._probe and pulse.heard >= self._probe[0]:
                self.round_trips_s.append(now - self._probe[1])
                self._probe = None
            if self._directive is not None and pulse.heard >= self._directive_serial:
                self._directive = None
            if self._census and pulse.heard >= self._census_serial:
                self._census.popleft()
                if self._census:
                    self._census_serial = self.announce()
        elif -lead >= _WINDOW or self._seen >> -lead & 1:
            raise BadMessage("replayed")
        else:
            self._seen |= 1 << -lead
        self.heard_at, self._asked_at = now, None
        if pulse.flags & ASK or (pulse.census and not pulse.census.is_last):
            self.due = True
        if price is not None:
            bounds = None if pulse.spread is None or pulse.imbalance_kw is None else pulse[17:19]
            offer = _new(Offer, (price, *pulse[13:16], bounds, pulse.flags & SPARE > 0, pulse.mask))
            if lead > 0:
                self.newest = offer
            # The peer can be one exchange ahead and no more, since its next step needs our offer.
            if self._needs <= pulse.exchange <= self._exchange + 1:
                self._theirs.setdefault(pulse.exchange, offer)
                while self._needs in self._theirs:
                    self._needs += 1
                self.has_pair = self._needs > self._exchange and self.mine is not None
        return lead > 0

    @property
    def theirs(self) -> Offer | None:
        return self._theirs.get(self._exchange)

    def take_pair(self) -> tuple[Offer, Offer]:
        """End the present exchange. The caller's next offer begins another."""
        assert self.mine is not None
        pair = self.mine, self._theirs.pop(self._exchange)
        self._previous, self.mine, self.has_pair = self.mine, None, False
        self._exchange += 1
        return pair

    def offer(self, offer: Offer) -> None:
        self.mine, self.due, self.has_pair = offer, True, self._needs > self._exchange

    def post(self, offer: Offer) -> None:
        """Send an offer outside the exchanges, where the newest one counts and none is waited for."""
        self._first_unsent = self._exchange
        self.offer(offer)

    def announce(self) -> int:
        """The header has changed: send it, and repeat it until the peer has it. Returns its first serial."""
        self._news_serial, self.due = self._serial + 1, True
        return self._news_serial

    def pass_on(self, directive: Directive) -> None:
        self._directive, self._directive_serial = directive, self.announce()

    def report(self, parts: list[Census]) -> None:
        self._census, self._census_serial = deque(parts), self.announce()

    def probe(self, now: float) -> None:
        """Time a round trip, unless one is being timed."""
        if self._probe is None:
            self._probe = self._serial + 1, now
            self.ask()

    def probed_s(self, now: float) -> float:
        """How long the round trip that is being timed has taken so far."""
        return now - self._probe[1] if self._probe else 0.0

    def waited_s(self, now: float) -> float:
        """For how long a question has gone unanswered."""
        return 0.0 if self._asked_at is None else now - self._asked_at

    def ask(self) -> None:
        self._ask = self.due = True

    @property
    def is_owing(self) -> bool:
        return self._peer_heard < self._news_serial or self._peer_needs < self._first_unsent

    def tick(self, now: float) -> None:
        self._count_stall(now)
        settings, idle_s = self._settings, now - self.sent_at
        repeat_s = settings.hurry_s if now < self.lossy_until else settings.tick_s
        silent_s = now - self.heard_at
        if self.is_owing and silent_s < settings.heartbeat_s:
            if idle_s >= repeat_s:
                self.ask()
        elif self.is_owing or silent_s > 2 * settings.heartbeat_s:
            self.ask()  # many chances to answer before the timeout, so that loss is not taken for death
        elif idle_s > settings.heartbeat_s - settings.tick_s:
            self.due = True

    def _count_stall(self, now: float) -> None:
        """Waits longer than any sound link's round trip add up, and fade while the peer answers."""
        settings, waited_s = self._settings, self.waited_s(now)
        passed_s, self._ticked_at = min(now - self._ticked_at, 2 * settings.tick_s), now
        if waited_s <= settings.stall_s:
            self.stalled_s = max(self.stalled_s - passed_s / 8, 0.0)
        elif waited_s - passed_s <= settings.stall_s:
            self.stalled_s += waited_s + settings.tick_s  # the wait began before the first question
        else:
            self.stalled_s += passed_s

    def pulses(
        self, sender: str, convergence: ConvergenceDetector, quiet_rounds: int, now: float
    ) -> list[Outgoing]:
        """The offers that are new or, on a repeat, all that the peer still lacks; else a heartbeat."""
        first = self._first_unsent
        if self._ask or now < self.lossy_until:
            first = min(first, self._peer_needs)
        offers: list[tuple[int, Offer | None]] = []
        if self._previous is not None and first < self._exchange:
            offers.append((self._exchange - 1, self._previous))
        if self.mine is not None and first <= self._exchange:
            offers.append((self._exchange, self.mine))
            self._first_unsent = self._exchange + 1
        flags = ASK * self._ask | LOSSY * (now < self._gap_until) | SETTLED * convergence.settled
        flags |= PARENT * (self.parent_epoch == convergence.epoch)
        if self._ask and self._asked_at is None:
            self._asked_at = now
        census = self._census[0] if self._census else None
        self.due = self._ask = False
        self.sent_at = now
        out = []
        for exchange, offer in offers or [(0, None)]:
            self._serial += 1
            body = (*offer[1:4], offer.price.astype("<f8", copy=False).tobytes()) if offer else (0, 0, 0, b"")
            fields = (
                sender, self.token, self.peer_token, self._serial, self._heard,
                flags | SPARE if offer and offer.is_spare else flags,
                convergence.epoch, convergence.hops, quiet_rounds, convergence.first_slot, convergence.cap,
                self._needs, exchange, *body,
            )  # fmt: skip
            bounds, mask = (offer.bounds, offer.mask) if offer else (None, None)
            if bounds and not (self._directive or census or mask):
                frame = encode_pulse(*fields, *bounds)
            else:
                frame = encode(
                    _new(Pulse, (*fields, *(bounds or (None, None)), self._directive, census, mask))
                )
            out.append((self.peer, frame))
        return out
