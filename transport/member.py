"""One member of a mesh, as a method sees it: frames in, frames out, and links that carry offers.

Free of I/O. A driver calls `receive` for each frame, `tick` every `tick_s`, and `flush` after either.
"""

from collections import Counter

from transport.claims import Claims
from transport.contact import Contact
from transport.roster import Event, Roster
from transport.wire import BadMessage, Bye, Claim, Foreign, Gossip, Hello, Outgoing, Pulse, decode


class Member:
    def __init__(self, roster: Roster, now: float) -> None:
        self.roster, self.wave, self.links = roster, roster.wave, roster.links
        self.slots = 0  # the length of a price, and the furthest that the horizon can have rolled
        self.max_first_slot = 0
        self.dropped: Counter[str] = Counter()

        self._ticked_at = now
        self._gossip_at = now
        self._told: tuple[object, ...] = ()
        self._claims = Claims(roster.me, roster.born, self.wave.is_root, roster.settings.heartbeat_s)
        self._claimed_epoch = 0
        if roster.settings.claim_id:
            self._claims.begin()

    def receive(self, frame: bytes, now: float, signer: str | None = None) -> None:
        """Take a frame in. `signer` is the id whose key it came under, where links have keys."""
        try:
            message = decode(frame)
            if signer is not None and signer != message.sender:
                raise BadMessage("forged")
            if isinstance(message, Pulse):
                self._hear_pulse(message, now)
            elif isinstance(message, Hello):
                self.roster.hear_hello(message, now)
            elif isinstance(message, Bye):
                self._hear_bye(message, now)
            elif isinstance(message, Foreign):
                self.roster.hear_foreign(message, now)
            else:
                self._hear_rumour(message, now)
        except BadMessage as error:
            self.dropped[error.cause] += 1

    def _hear_pulse(self, pulse: Pulse, now: float) -> None:
        link = self.links.get(pulse.sender)
        if link is None or link.token != pulse.echo or link.peer_token != pulse.token:
            link = self.roster.confirm(pulse.sender, pulse.token, pulse.echo, now)
        if not pulse.offer_first_slot <= pulse.first_slot <= self.max_first_slot:
            raise BadMessage("malformed")
        if link.hear(pulse, self.slots, now):
            if pulse.epoch > self.wave.epoch:
                self.roster.note_path(now)
            self.wave.hear(pulse)

    def _hear_bye(self, bye: Bye, now: float) -> None:
        answers_claim = bye.sender == self.roster.me.id and bye.echo == self.roster.born
        if answers_claim and bye.reason == "duplicate" and self._claims.is_pending(now):
            self.roster.events.append(Event("expelled", bye.sender, bye.detail))
        else:
            self.roster.hear_bye(bye, now)

    def _hear_rumour(self, message: Gossip | Claim, now: float) -> None:
        link, roster = self.links.get(message.sender), self.roster
        if link is None or link.token != message.echo:
            raise BadMessage("stale")
        if isinstance(message, Gossip):
            root = roster.book.root
            roster.book.note_all(message.referrals, now)
            if root is None and roster.book.root:
                self._gossip(now)  # the one backup that everybody should have
        elif self._claims.is_new(message):
            if message.id != roster.me.id:
                self._spread(message)
            elif message.born != roster.born and self._claims.outranks(message, now):
                roster.refuse_duplicate(Contact(message.id, message.address), message.born, roster.me, now)

    def _spread(self, claim: Claim) -> None:
        for link in self.links.values():
            if link.peer.id != claim.sender:
                self.roster.send(link.peer, claim._replace(sender=self.roster.me.id, echo=link.peer_token))

    def tick(self, now: float) -> None:
        roster, settings = self.roster, self.roster.settings
        absent_s, self._ticked_at = now - self._ticked_at, now
        if absent_s > settings.heartbeat_s:
            # The silence was ours: a process that was starved or stopped must not bury its neighbours.
            for link in self.links.values():
                link.heard_at = min(now, link.heard_at + absent_s)
            if absent_s > settings.timeout_s and settings.claim_id:
                self._claims.begin()  # the id may have been given to another meanwhile
        if self.wave.is_root and settings.claim_id and self.wave.epoch != self._claimed_epoch:
            self._claimed_epoch = self.wave.epoch
            self._claims.begin()
        roster.note_path(now)
        roster.tick(now)
        for link in self.links.values():
            link.tick(now)
        if self.links and self.wave.has_path and (claim := self._claims.due(now)):
            self._spread(claim)
        self._gossip(now)

    def _gossip(self, now: float) -> None:
        """Soon after a change, and once more when the neighbours' own news has come in; then seldom."""
        roster, before = self.roster, self._told
        self._told = (roster.book.root, *self.links)
        if self._told != before:
            self._gossip_at = now + roster.settings.heartbeat_s
        elif now >= self._gossip_at:
            self._gossip_at = now + 2 * roster.settings.timeout_s
        else:
            return
        referrals = roster.referrals(now)
        for link in self.links.values():
            roster.send(link.peer, Gossip(roster.me.id, link.peer_token, referrals))

    def tick_s(self, now: float) -> float:
        """How soon `tick` is wanted again."""
        settings = self.roster.settings
        for link in self.links.values():
            if now < link.lossy_until and link.is_owing and now < link.heard_at + settings.heartbeat_s:
                return settings.hurry_s
        return settings.hurry_s if self.roster.is_shaking_hands(now) else settings.tick_s

    def calm(self) -> int:
        return self.wave.calm(link.latest for link in self.links.values()) if self.wave.streak else 0

    def flush(self, now: float) -> list[Outgoing]:
        """Everything that should be sent now."""
        wave, roster = self.wave, self.roster
        out, roster.outbox = roster.outbox, []
        if wave.news:
            wave.news = False
            roster.note_path(now)
            for link in self.links.values():
                link.announce()
        calm = None
        for link in self.links.values():
            if link.due:
                calm = self.calm() if calm is None else calm
                out += link.pulses(roster.me.id, wave, calm, now)
        return out

    def farewell(self, now: float) -> list[Outgoing]:
        """Goodbyes for every neighbour. They may be sent more than once."""
        for link in self.links.values():
            self.roster.say_bye(link.peer, link.peer_token, "left", now)
        out, self.roster.outbox = self.roster.outbox, []
        return out
