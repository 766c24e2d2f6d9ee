"""One member of a mesh, as a method sees it: frames in, frames out, and links that carry offers.

Free of I/O. A driver calls `receive` for each frame, `tick` every `tick_s`, and `flush` after either.
"""

from collections import Counter
from collections.abc import Callable

from transport.contact import Contact
from transport.membership.claims import Claims
from transport.membership.events import MembershipEvent
from transport.membership.membership import Membership
from transport.wire import BadMessage, Bye, Claim, Foreign, Gossip, Hello, Outgoing, Pulse, decode


class Member:
    def __init__(self, membership: Membership, now: float) -> None:
        self.membership, self.convergence, self.links = membership, membership.convergence, membership.links
        self.handover = membership.handover
        self.price_length = 0
        self.is_credible: Callable[[Pulse], bool] = lambda pulse: False  # of one whose window has rolled on
        self.dropped: Counter[str] = Counter()

        self._ticked_at = now
        self._gossip_at = now
        self._told: tuple[object, ...] = ()
        self._claims = Claims(
            membership.me, membership.born, self.convergence.is_root, membership.settings.heartbeat_s
        )
        self._claimed_epoch = 0
        if membership.settings.claim_id:
            self._claims.begin()

    def receive(self, frame: bytes, now: float, signer: str | None = None) -> bool:
        """Take a frame in. `signer` is the id whose key it came under, where links have keys.

        Returns whether it brought any news but a price.
        """
        try:
            message = decode(frame)
            if signer is not None and signer != message.sender:
                raise BadMessage("forged")
            if isinstance(message, Pulse):
                return self._hear_pulse(message, now)
            if isinstance(message, Hello):
                self.membership.hear_hello(message, now)
            elif isinstance(message, Bye):
                self._hear_bye(message, now)
            elif isinstance(message, Foreign):
                self.membership.refusals.hear_foreign(message, now)
            else:
                self._hear_rumour(message, now)
        except BadMessage as error:
            self.dropped[error.cause] += 1
        return True

    def _hear_pulse(self, pulse: Pulse, now: float) -> bool:
        link = self.links.get(pulse.sender)
        if link is None or link.token != pulse.echo or link.peer_token != pulse.token:
            link = self.membership.confirm(pulse.sender, pulse.token, pulse.echo, now)
        has_rolled = pulse.first_slot > self.convergence.first_slot
        if pulse.offer_first_slot > pulse.first_slot or (has_rolled and not self.is_credible(pulse)):
            raise BadMessage("malformed")
        if link.hear(pulse, self.price_length, now):
            if pulse.epoch > self.convergence.epoch:
                self.membership.note_path(now)
            self.convergence.hear(pulse)
            if pulse.directive or pulse.census:
                self.handover.hear(link, pulse)
                return True
        return (
            not pulse.price
            or bool(pulse.flags)
            or link.due
            or self.convergence.news
            or now < link.lossy_until
        )

    def _hear_bye(self, bye: Bye, now: float) -> None:
        answers_claim = bye.sender == self.membership.me.id and bye.echo == self.membership.born
        if answers_claim and bye.reason == "duplicate":
            self.membership.events.append(MembershipEvent("expelled", bye.sender, bye.detail))
        else:
            self.membership.hear_bye(bye, now)

    def _hear_rumour(self, message: Gossip | Claim, now: float) -> None:
        link, membership = self.links.get(message.sender), self.membership
        if link is None or link.token != message.echo:
            raise BadMessage("stale")
        if isinstance(message, Gossip):
            root = membership.peer_store.root
            revision = membership.damping.revision
            if not link.is_below:
                membership.peer_store.note_all(message.referrals, now)
            for hold in message.holds:
                membership.damping.hear(hold, now)
            # Neither a hold nor the one backup that everybody should have waits for the next tick.
            if (root is None and membership.peer_store.root) or revision != membership.damping.revision:
                self._gossip(now)
        elif self._claims.is_new(message):
            if message.id != membership.me.id:
                self._spread(message)
            elif message.born != membership.born and self._claims.outranks(message):
                membership.refusals.refuse_duplicate(
                    Contact(message.id, message.address), message.born, membership.me, now
                )
            elif message.born != membership.born:
                self._claims.begin()  # a rival that still lives will answer it

    def _spread(self, claim: Claim) -> None:
        for link in self.links.values():
            if link.peer.id != claim.sender:
                self.membership.send(
                    link.peer, claim._replace(sender=self.membership.me.id, echo=link.peer_token)
                )

    def tick(self, now: float) -> None:
        membership, settings = self.membership, self.membership.settings
        absent_s, self._ticked_at = now - self._ticked_at, now
        if absent_s > settings.heartbeat_s:
            # The silence was ours: a process that was starved or stopped must not bury its neighbours.
            for link in self.links.values():
                link.heard_at = min(now, link.heard_at + absent_s)
        is_away = absent_s > settings.timeout_s or (membership.has_joined and not self.links)
        if is_away and settings.claim_id:
            self._claims.begin()  # the id may have been given to another meanwhile
        if self.convergence.is_root and settings.claim_id and self.convergence.epoch != self._claimed_epoch:
            self._claimed_epoch = self.convergence.epoch
            self._claims.begin()
        membership.note_path(now)
        membership.tick(now)
        for link in self.links.values():
            link.tick(now)
        if self.links and self.convergence.has_path and (claim := self._claims.due(now)):
            self._spread(claim)
        self._gossip(now)

    def _gossip(self, now: float) -> None:
        """Soon after a change, and once more when the neighbours' own news has come in; then seldom."""
        membership, before = self.membership, self._told
        self._told = (membership.peer_store.root, membership.damping.revision, *self.links)
        if self._told != before:
            self._gossip_at = now + membership.settings.heartbeat_s
        elif now >= self._gossip_at:
            self._gossip_at = now + 2 * membership.settings.timeout_s
        else:
            return
        sides = {link.is_below for link in self.links.values()}
        referrals, holds = (
            {side: membership.referrals(now, side) for side in sides},
            membership.damping.holds(now),
        )
        for link in self.links.values():
            membership.send(
                link.peer, Gossip(membership.me.id, link.peer_token, referrals[link.is_below], holds)
            )

    def tick_s(self, now: float) -> float:
        """How soon `tick` is wanted again."""
        settings = self.membership.settings
        for link in self.links.values():
            if now < link.lossy_until and link.is_owing and now < link.heard_at + settings.heartbeat_s:
                return settings.hurry_s
        return settings.hurry_s if self.membership.is_shaking_hands(now) else settings.tick_s

    def quiet_rounds(self) -> int:
        return (
            self.convergence.quiet_rounds(link.latest for link in self.links.values())
            if self.convergence.streak
            else 0
        )

    def flush(self, now: float) -> list[Outgoing]:
        """Everything that should be sent now."""
        convergence, membership = self.convergence, self.membership
        out, membership.outbox = membership.outbox, []
        if convergence.news:
            convergence.news = False
            membership.note_path(now)
            for link in self.links.values():
                link.announce()
        quiet_rounds = None
        for link in self.links.values():
            if link.due:
                quiet_rounds = self.quiet_rounds() if quiet_rounds is None else quiet_rounds
                out += link.pulses(membership.me.id, convergence, quiet_rounds, now)
        return out

    def farewell(self, now: float, key: int = 0) -> list[Outgoing]:
        """Goodbyes for every neighbour. They may be sent more than once. `key` gives up a lease."""
        membership = self.membership
        for link in self.links.values():
            referrals = membership.referrals(now, link.is_below)
            membership.send(link.peer, Bye(*membership.me, link.peer_token, "left", "", {}, referrals, key))
        out, membership.outbox = membership.outbox, []
        return out
