"""Membership: opening links, noticing deaths and mending the graph.

Free of I/O: it is handed messages and `now`, and leaves messages in `outbox` and news in `events`.
"""

import itertools
import math
import random
from collections.abc import Callable

from transport.contact import Contact
from transport.convergence import ConvergenceDetector
from transport.handover import Handover
from transport.link import Link
from transport.membership.damping import FlapDamping
from transport.membership.dialer import Dialer
from transport.membership.events import Closing, MembershipEvent
from transport.membership.parameters import conflict
from transport.membership.peer_store import PeerStore
from transport.membership.refusals import Refusals
from transport.membership.zones import Place, is_below
from transport.settings import Settings
from transport.wire import (
    FEATURES,
    MAX_CONTACTS,
    BadMessage,
    Bye,
    Hello,
    Message,
    Outgoing,
    Parameters,
    Referrals,
    encode,
)

_RESERVED_PLACES = 2


class Membership:
    def __init__(
        self,
        me: Contact,
        root_id: str,
        born: int,
        parameters: Parameters,
        are_whole: Callable[[Parameters], bool],
        settings: Settings,
        now: float,
        place: Place = Place(),  # noqa: B008
    ) -> None:
        """`born` differs from, and normally exceeds, that of every earlier process with this id.

        `parameters` may be partial or empty. The rest is learnt from the mesh, if `are_whole` accepts it.
        """
        self.me, self.born, self.parameters, self.settings = me, born, parameters, settings
        self.convergence = ConvergenceDetector(me.id == root_id)
        self.links: dict[str, Link] = {}  # the open ones
        self.handover = Handover(self.convergence, self.links)
        self.damping = FlapDamping(settings)
        self.needed_features = 0  # without these a peer would misread the mesh's prices
        self.held_out = ""  # why the mesh last refused this member for flapping
        self.outbox: list[Outgoing] = []
        self.events: list[MembershipEvent] = []
        self.path_at = now  # when there last was a path, or the start
        self.has_joined = False

        self._rng = random.Random(f"{me.id} {born}")
        self.peer_store = PeerStore(me, place.circuit or root_id, settings, self._rng)
        self.root_id, self.place = root_id, place
        self._declared, self._are_whole = parameters, are_whole
        self._duplicate_at: float | None = None
        self._tokens = itertools.count(born + 1)
        self._began_at = now
        self._opening: dict[str, Link] = {}
        self.dialer = Dialer(self.peer_store, self._tokens, settings)
        self.refusals = Refusals(self)
        self._lost_at = now - 1
        self._is_starting = True
        self._patience_s = settings.heartbeat_s * self._rng.uniform(1, 1.5)

    def is_starting(self, now: float) -> bool:
        """True at the start, while given peers may yet answer. Beginning together keeps rounds in step."""
        if self._is_starting:
            waits = any(e.is_wanted and e.contact.id not in self.links for e in self.peer_store.given)
            self._is_starting = waits and now < self._began_at + self.settings.timeout_s
        return self._is_starting

    def is_rooted(self, now: float) -> bool:
        """Whether there is a path, give or take the moment that a new epoch needs to find it again."""
        return self.convergence.has_path or (
            self.has_joined and now < self.path_at + self.settings.heartbeat_s
        )

    def is_adrift(self, now: float) -> bool:
        # Those next to the break act first, so that one or two new links mend it and not dozens.
        is_next_to_break = self._lost_at >= self.path_at - self.settings.tick_s or not self.links
        patience_s = self._patience_s * (1 if is_next_to_break else 3)
        return not self.convergence.has_path and now > self.path_at + patience_s

    def is_shaking_hands(self, now: float) -> bool:
        if not (self._opening or self.dialer):
            return False
        recently = now - self.settings.heartbeat_s / 2
        return self.dialer.expect_answer(now) or any(
            link.heard_at > recently for link in self._opening.values()
        )

    def note_path(self, now: float) -> None:
        if self.convergence.has_path:
            self.path_at, self.held_out, self._duplicate_at = now, "", None
            self.has_joined = self.has_joined or bool(self.links)

    # Opening

    def hear_hello(self, hello: Hello, now: float) -> None:
        peer = Contact(hello.sender, hello.address)
        if hello.to not in ("", self.me.id):
            raise BadMessage("stale")  # meant for an earlier owner of this address
        if peer.id == self.me.id:
            self.refusals.hear_namesake(hello, now)
            return
        call = self.dialer.answered(hello.echo, peer.id)
        if self.refusals.is_unfit(hello, now):
            return
        if hello.parameters != self.parameters and not self._agree(hello, now):
            return
        if not self._are_whole(self.parameters):
            return
        if not self._is_below(hello):
            self.peer_store.note_all(hello.referrals, now)
        link = self.links.get(peer.id)
        if link is not None:
            if link.peer != peer:
                self.refusals.hear_rival(link, hello, now)
                return
            if hello.token <= link.peer_token:
                link.due = link.due or hello.token == link.peer_token
                return
            self.close(link, "reset", now)
            call = None  # its token is older than the one just given up, and tokens only rise
        was_neighbour, link = link is not None, self._opening.get(peer.id)
        if link is None:
            if self.refusals.holds_out(hello, now):
                return
            if not (was_neighbour or self._admits(hello, call is not None, now)):
                return
            link = Link(peer, hello.echo if call else next(self._tokens), self.settings, now)
            self._opening[peer.id] = link
        elif hello.token < link.peer_token and hello.echo != link.token:
            raise BadMessage("stale")
        link.peer, link.peer_token, link.is_below = peer, hello.token, self._is_below(hello)
        link.peer_born, link.peer_features = hello.born, hello.features
        if hello.echo == link.token:
            self._open(link, now)
        else:
            self._greet(link.peer, link.token, link.peer_token, now, link.is_below)

    def confirm(self, sender: str, token: int, echo: int, now: float) -> Link:
        """The link that a pulse belongs to, when that is no open one: a handshake's last step, or none."""
        link = self._opening.get(sender)
        # A peer that called us at two addresses has shown two tokens, and goes on with either.
        if link is not None and echo == link.token:
            link.peer_token = token
            self._open(link, now)
            return link
        if (link := self.links.get(sender)) and echo == link.token and token > link.peer_token:
            self.close(link, "reset", now)
        if (
            sender not in self.links
            and sender not in self._opening
            and (contact := self.peer_store.find(sender))
        ):
            self.send(contact, Bye(*self.me, token, "unknown", "", {}, ()))
        raise BadMessage("stale")

    def _open(self, link: Link, now: float) -> None:
        self.links[link.peer.id] = self._opening.pop(link.peer.id)
        link.opened_at = link.heard_at = now
        self._note_alive(link)
        self.peer_store.linked(link.peer.id)
        self.dialer.hang_up(link.peer.id)
        self.convergence.change(is_of_links=True)
        self.events.append(MembershipEvent("opened", link.peer.id))

    def _admits(self, hello: Hello, was_called: bool, now: float) -> bool:
        peer, is_wanted = Contact(hello.sender, hello.address), self.peer_store.wants(hello.sender)
        reserved = 0 if was_called or is_wanted or hello.urgent else _RESERVED_PLACES
        if not (below := self._is_below(hello)):
            self.peer_store.note(peer, now)
        if self._places_taken(below) >= max(self.settings.max_degree - reserved, 2):
            self.say_bye(peer, hello.token, "full", now, is_below=below)
            return False
        if hello.urgent and not (was_called or is_wanted or self.convergence.has_path):
            if not self.is_rooted(now):
                self.say_bye(peer, hello.token, "adrift", now, is_below=below)
            return False
        return True

    def _is_below(self, hello: Hello) -> bool:
        return is_below(self.me.id, self.place, hello)

    def _places_taken(self, is_below: bool) -> int:
        """A circuit has its places on each side, so that its cars cannot crowd out its way to the root."""
        return sum(link.is_below == is_below for link in (*self.links.values(), *self._opening.values()))

    def _note_alive(self, link: Link) -> None:
        if not link.is_below:
            self.peer_store.note(link.peer, link.heard_at)

    # Mesh parameters

    def _agree(self, hello: Hello, now: float) -> bool:
        """Settle a difference of parameters. The side that has a path to the root is right."""
        if hello.rooted and not self.is_rooted(now) and self._adopt(hello.parameters, hello.sender, now):
            return True
        if hello.rooted or self.is_rooted(now):
            detail = conflict(self.parameters, hello.parameters, self.me.id, hello.sender)
            self.say_bye(Contact(hello.sender, hello.address), hello.token, "terms", now, detail)
            if detail:
                self.refusals.note(hello.sender, detail)
        return False

    def can_adopt(self, parameters: Parameters) -> bool:
        return not conflict(self._declared, parameters, "", "") and self._are_whole(parameters)

    def _adopt(self, parameters: Parameters, peer_id: str, now: float) -> bool:
        if not self.can_adopt(parameters):
            return False
        self.change_parameters(parameters, peer_id, now)
        return True

    def change_parameters(self, parameters: Parameters, source: str, now: float) -> None:
        """Prices under other parameters mean something else, so every link begins anew."""
        for link in list(self.links.values()):
            self.say_bye(link.peer, link.peer_token, "unknown", now, is_below=link.is_below)
            self.close(link, "reset", now)
        self._opening.clear()
        self.dialer.hang_up()
        self.peer_store.forgive()
        self.parameters, self.convergence.first_slot = parameters, 0
        if not self.has_joined:
            self.path_at = self._began_at = now
        self.events.append(MembershipEvent("parameters", source))

    # Closing

    def hear_bye(self, bye: Bye, now: float) -> None:
        link = self.links.get(bye.sender) or self._opening.get(bye.sender)
        if link is not None and link.token == bye.echo:
            self.close(link, "left" if bye.reason == "left" else "reset", now)
            if bye.reason == "left" and bye.key:
                self.handover.note_goodbye(bye.sender, bye.key, now + 12 * self.settings.timeout_s)
        elif not self.dialer.answered(bye.echo, bye.sender):
            raise BadMessage("stale")
        if link is None or not link.is_below:
            self.peer_store.note_all(bye.referrals, now)
        if bye.reason == "circuit":
            self.peer_store.forget(bye.sender, now)
            if bye.referrals:
                return  # it has named our circuit's agent
        if bye.reason == "held":
            self.held_out = bye.detail
        if bye.reason in ("left", "full"):
            self.peer_store.turned_away(bye.sender, now)
        if bye.reason == "terms" and bye.parameters == self.parameters:
            return  # an answer to a hello from before we had them
        if bye.reason == "terms" and not self.is_rooted(now) and self._adopt(bye.parameters, bye.sender, now):
            return
        if not bye.detail:
            return
        is_newcomer = not self.has_joined and (bye.reason == "duplicate" or not self.convergence.is_root)
        if bye.reason == "duplicate" and self._duplicate_at is None:
            self._duplicate_at = now
        # One that has been a member gives way only when it is sure that no claim of its own is under way.
        has_lost_id = (
            bye.reason == "duplicate" and now > (self._duplicate_at or now) + self.settings.timeout_s
        )
        if has_lost_id or (is_newcomer and (bye.parameters or bye.reason == "duplicate")):
            self.events.append(MembershipEvent("expelled", bye.sender, bye.detail))
        else:
            self.refusals.note(bye.sender, bye.detail)

    def close(self, link: Link, why: Closing, now: float) -> None:
        if self._opening.pop(link.peer.id, None) is None:
            del self.links[link.peer.id]
            self.refusals.rivals.pop(link.peer.id, None)
            self._note_alive(link)
            if link.peer.id != self.root_id:  # the mesh cannot do without it, however it behaves
                if why in ("dead", "stalled"):
                    self.damping.note_silence(link.peer.id, why == "stalled", now)
                else:
                    self.damping.note_closed(link.peer.id, link.peer_born, now - link.heard_at, now)
            self.note_path(now)
            self._lost_at = now
            self.convergence.change(is_of_links=True)
            self.events.append(MembershipEvent(why, link.peer.id))

    def say_bye(
        self, to: Contact, echo: int, reason: str, now: float, detail: str = "", is_below: bool = False
    ) -> None:
        referrals = () if detail else self.referrals(now, is_below)
        parameters = self.parameters if reason == "terms" and self.is_rooted(now) else {}
        self.send(to, Bye(*self.me, echo, reason, detail, parameters, referrals))

    def referrals(self, now: float, is_below: bool = False) -> Referrals:
        """Others for a peer on that side to try."""
        neighbours = [link.peer for link in self.links.values() if link.is_below == is_below]
        if is_below:
            return tuple((*contact, 0.0) for contact in (self.me, *neighbours))[:MAX_CONTACTS]
        return self.peer_store.referrals(neighbours, now)

    def send(self, to: Contact, message: Message) -> None:
        self.outbox.append((to, encode(message)))

    # The clock

    def tick(self, now: float) -> None:
        for link in [*self.links.values(), *self._opening.values()]:
            if now - link.heard_at > self.settings.timeout_s:
                self.close(link, "dead", now)
            elif self._is_stalling(link, now):
                self.say_bye(link.peer, link.peer_token, "unknown", now, is_below=link.is_below)
                self.close(link, "stalled", now)
        self.damping.tick(self._sound_since(now), now)
        for link in self._opening.values():
            if now - link.sent_at >= self.settings.repeat_s(now - link.heard_at):
                link.sent_at = now
                self._greet(link.peer, link.token, link.peer_token, now, link.is_below)
        for entry in self.dialer.give_up(now):
            if entry.is_wanted and entry.failures == 2 and not self.has_joined:
                self.events.append(MembershipEvent("unanswered", str(entry.contact)))
        self._place_calls(now)
        for contact, token in self.dialer.due(now):
            self._greet(contact, token, 0, now)

    def _is_stalling(self, link: Link, now: float) -> bool:
        """Whether several silences have added up to the timeout. For a member that is held out, one does."""
        if link.waited_s(now) <= self.settings.stall_s:
            return False
        is_repeated = link.stalled_s > link.waited_s(now) + self.settings.heartbeat_s
        is_held = self.damping.hold_of(link.peer.id, now) is not None
        return is_held or (is_repeated and link.stalled_s > self.settings.timeout_s)

    def _sound_since(self, now: float) -> float:
        settings, links = self.settings, self.links.values() if self.convergence.has_path else ()
        sound = (link for link in links if link.stalled_s + link.waited_s(now) < settings.timeout_s / 2)
        return min((link.opened_at for link in sound), default=math.inf)

    def _place_calls(self, now: float) -> None:
        held = self._places_taken(is_below=False)
        adrift = self.is_adrift(now)
        if held >= self.settings.max_degree:
            links = [link for link in self.links.values() if not link.is_below]
            if adrift and links:  # make room, or a full island could never rejoin
                link = self._rng.choice(links)
                self.say_bye(link.peer, link.peer_token, "full", now)
                self.close(link, "reset", now)
            return
        is_starting = self.is_starting(now)
        count = 0 if is_starting else max(self.settings.degree - held, int(adrift))
        busy = [*self.links, *self._opening, *(hold.id for hold in self.damping.holds(now))]
        self.dialer.place(count, busy, adrift and not is_starting, now)

    def _greet(self, to: Contact, token: int, echo: int, now: float, is_below: bool = False) -> None:
        hello = Hello(
            *self.me, to.id, self.born, token, echo, self.is_rooted(now), self.is_adrift(now),
            self.parameters, self.referrals(now, is_below) if echo else (), FEATURES, self.place.circuit,
        )  # fmt: skip
        self.send(to, hello)
