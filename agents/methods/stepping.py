"""When each method takes a step, and what it puts on the links. The mathematics is elsewhere."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from agents.methods import BlendedSettings
from agents.methods.blended import Blended
from agents.methods.exact import Exact
from agents.methods.privacy import Privacy
from agents.methods.settling import QUIET_ROUNDS
from agents.methods.slow_links import SlowLinks
from agents.model import Circuit, Grid, Layout, Vector
from agents.model.car import Envelope
from transport.membership.member import Member
from transport.offer import Offer
from transport.wire import MASKS

Problem: TypeAlias = Envelope | Grid | Circuit

_MAX_STEPS_AT_ONCE = 4
_NONE: frozenset[str] = frozenset()


class SynchronousStepper:
    """`exact`: step once every neighbour's offer is in, and rest when the root says so."""

    def __init__(
        self, member: Member, on_step: Callable[[], None], slots: int, layout: Layout, privacy: Privacy | None
    ) -> None:
        self.solver = Exact(slots, layout)
        self._member, self._on_step = member, on_step
        self._price: Vector | None = None  # as offered
        self._price_slot: int | None = None  # the slot at which it begins
        self._slow_links, self._privacy, self._rows = SlowLinks(), privacy, layout.rows
        self._masked: set[str] = set()
        self._to_mask, self._lone_since = 0, math.inf
        self._is_circuit = self._has_spared = False

    def by_row_kw(self) -> Vector:
        return self.solver.totals_kw

    def own_price(self) -> Vector | None:
        """The price in the zone that this agent heads."""
        return self.solver.own_price if self._is_circuit else self.solver.price

    def pose(self, problem: Problem, now: float) -> None:
        self.solver.set_problem(problem, self._member.convergence.cap)
        self._slow_links.begin_epoch(self._member.links, now)
        if self._privacy is not None and isinstance(problem, Envelope):
            self._privacy.note_rating(float(max(problem.upper_kw.max(), -problem.lower_kw.min())))
        self._is_circuit = isinstance(problem, Circuit)
        if self._price_slot is None and self.solver.price is not None:
            self._price, self._price_slot = self.solver.price, self._member.convergence.first_slot

    def close(self, peer: str) -> None:
        self.solver.close(peer)
        self._slow_links.close(peer)
        self._masked.discard(peer)

    def wait_s(self, now: float) -> float:
        """Messages drive the steps, except those of an aggregator that is alone."""
        convergence = self._member.convergence
        return (
            0.01 if convergence.is_root and not convergence.settled and not self._member.links else math.inf
        )

    def is_waiting(self) -> bool:
        """Whether every link has this agent's offer, and one that is needed lacks the peer's."""
        is_waiting = False
        for link in self._member.links.values():
            if link.mine is None:
                return False
            is_waiting = is_waiting or not link.has_pair
        return is_waiting and not self._slow_links.passed_over

    def advance(self, now: float) -> bool:
        """Step if it is time. Returns whether another step may follow once the offers have gone out."""
        convergence, links, solver = self._member.convergence, self._member.links, self.solver
        if convergence.is_root and (
            solver.bounds[1] < math.inf or self._member.quiet_rounds() >= QUIET_ROUNDS
        ):
            convergence.settle()
            return False
        for link in links.values():
            if link.mine is None:
                self._open_exchanges()
                break
        slow_links = self._slow_links
        for peer, link in links.items():
            if not link.has_pair and not (peer in slow_links.passed_over and self._is_spare(peer)):
                return False
        if self._privacy is not None and self._is_exposed(now):
            return False
        pairs = {peer: link.take_pair() for peer, link in links.items() if link.has_pair}
        is_steady = not self._has_spared or self._pass_over(pairs)
        if pairs or not links:
            own_side = (
                frozenset(peer for peer in pairs if links[peer].is_below) if self._is_circuit else _NONE
            )
            solver.step(pairs, convergence.first_slot, own_side)
            is_steady &= self._publish()
            if not (is_steady and self._can_bound(pairs)):
                solver.unsettle()
            self._on_step()
        convergence.streak = convergence.streak + 1 if solver.quiet and is_steady else 0
        slow_links.note_step(links, now)
        self._offer()
        return bool(pairs)

    def _can_bound(self, pairs: dict[str, tuple[Offer, Offer]]) -> bool:
        """Bounds add up only over all links, by hop counts that stand. A mask moves the flows."""
        convergence = self._member.convergence
        for mine, theirs in pairs.values():
            if mine.hops != convergence.hops or mine.mask or theirs.mask:
                return False
        return not self._slow_links.passed_over

    def _is_spare(self, peer: str) -> bool:
        """A private car keeps two links at work, since one alone would show its demand."""
        slow, links = self._slow_links.slow, self._member.links
        is_needed = peer == self._member.convergence.first_peer or len(links) - len(slow) < 1 + bool(
            self._privacy
        )
        return peer in slow and not is_needed

    def _pass_over(self, pairs: dict[str, tuple[Offer, Offer]]) -> bool:
        """Take out the pairs that both ends can spare. Returns whether the links at work will stay so."""
        passed_over, before = self._slow_links.passed_over, set(self._slow_links.passed_over)
        for peer, (mine, theirs) in list(pairs.items()):
            if mine.is_spare and theirs.is_spare:
                passed_over.add(peer)
                self.solver.close(peer)
                del pairs[peer]
            else:
                passed_over.discard(peer)
        return passed_over == before and all(map(self._is_spare, passed_over))

    def _is_exposed(self, now: float) -> bool:
        """A private car with one link waits a little for a second, before it steps with what it has."""
        if len(self._member.links) > 1 or self._member.membership.settings.degree < 2:
            self._lone_since = math.inf
            return False
        self._lone_since = min(self._lone_since, now)
        return now < self._lone_since + 2 * self._member.membership.settings.heartbeat_s

    def _publish(self) -> bool:
        """Choose the price to offer. False if it is only the last one again, to carry new masks."""
        privacy, first_slot, price = self._privacy, self._member.convergence.first_slot, self.solver.price
        assert price is not None and self._price is not None and self._price_slot is not None
        rolled, self._price_slot = min((first_slot - self._price_slot) * self._rows, len(price)), first_slot
        self._to_mask = 0 if privacy is None else len(price) if privacy.is_stale else rolled
        if privacy is None or not self._to_mask:
            self._price = price
            return True
        self._price = np.concatenate((self._price[rolled:], np.resize(self._price[-self._rows :], rolled)))
        privacy.is_stale = False
        return False

    def _open_exchanges(self) -> None:
        """Make the first offer on new links. A car with no price yet takes up a neighbour's."""
        if self.solver.price is None:
            heard = next((link.theirs for link in self._member.links.values() if link.theirs), None)
            if heard is None:
                return
            self.solver.adopt(heard.price)
            self._price, self._price_slot = self.solver.price, heard.first_slot
        self._offer()

    def _offer(self) -> None:
        assert self._price is not None and self._price_slot is not None
        convergence, privacy, slow_links = self._member.convergence, self._privacy, self._slow_links
        usual = Offer(self._price, convergence.epoch, convergence.hops, self._price_slot, self.solver.bounds)
        for peer, link in self._member.links.items():
            if link.mine is not None:
                continue
            offer = usual
            if link.is_below and self.solver.own_price is not None:
                offer = offer._replace(price=self.solver.own_price)
            if slow_links.slow and self._is_spare(peer):
                offer, self._has_spared = offer._replace(is_spare=True), True
            if privacy is not None and link.peer_features & MASKS:
                is_new = peer not in self._masked or peer in slow_links.passed_over
                if length := len(self._price) if is_new else self._to_mask:
                    offer = offer._replace(mask=privacy.mask(length))
                self._masked.add(peer)
            link.offer(offer)
        self._to_mask = 0


class AsynchronousStepper:
    """`blended`: step at a steady pace with the newest prices at hand, and never rest."""

    def __init__(self, member: Member, on_step: Callable[[], None], settings: BlendedSettings) -> None:
        self.solver = Blended(member.price_length, settings)
        self._member, self._on_step, self._settings = member, on_step, settings
        self._step_at = -math.inf

    def by_row_kw(self) -> Vector:
        return self.solver.power_kw[None]

    def own_price(self) -> Vector | None:
        return self.solver.price

    def pose(self, problem: Problem, now: float) -> None:
        assert not isinstance(problem, Circuit)
        self.solver.set_problem(problem)

    def close(self, peer: str) -> None:
        """Links carry no state under this method."""

    def wait_s(self, now: float) -> float:
        return max(self._step_at - now, 0.001) if self._member.convergence.has_path else math.inf

    def advance(self, now: float) -> bool:
        if now < self._step_at:
            return False
        convergence, links, period_s = (
            self._member.convergence,
            self._member.links.values(),
            1 / self._settings.steps_per_s,
        )
        prices = [link.newest.price for link in links if link.newest is not None]
        # A process that has fallen far behind lets the lost time go.
        self._step_at = max(self._step_at, now - (_MAX_STEPS_AT_ONCE - 1) * period_s)
        while self._step_at <= now:
            self._step_at += period_s
            self.solver.step(prices)
            self._on_step()
        offer = Offer(self.solver.price, convergence.epoch, convergence.hops)
        for link in links:
            link.post(offer)
        return False
