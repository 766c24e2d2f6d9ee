"""When a `BaseMethod` steps in a real agent: in rounds that begin anew with each epoch.

Every change of links raises the epoch, so within one the neighbours are fixed. A pair of offers counts only
if both are of the present epoch; otherwise both ends drop it and offer again. So an agent's round k sees
exactly its neighbours' messages of round k − 1, whatever the links lose or delay.
"""

import math
from collections.abc import Callable

from agents.methods.custom import Custom
from agents.methods.interface import BaseMethod
from agents.methods.settling import QUIET_ROUNDS
from agents.model import AGGREGATOR, Circuit, Grid, Horizon, Vector
from agents.model.car import Envelope
from transport.membership.member import Member
from transport.offer import Offer


class CustomStepper:
    def __init__(
        self, member: Member, on_step: Callable[[], None], method: BaseMethod, horizon: Horizon
    ) -> None:
        self.solver = Custom(method, member.membership.me.id, horizon)
        member.price_length = len(self.solver.message)
        self._member, self._on_step = member, on_step
        self._answers_hub = method.has_hub and not member.convergence.is_root
        self._epoch = -1
        self._heard: dict[str, Vector] = {}

    def by_row_kw(self) -> Vector:
        return self.solver.power_kw[None]

    def own_price(self) -> Vector | None:
        return self.solver.price

    def pose(self, problem: Envelope | Grid | Circuit, now: float) -> None:
        assert not isinstance(problem, Circuit)
        convergence = self._member.convergence
        if self._epoch != convergence.epoch:
            neighbours = [AGGREGATOR] if self._answers_hub else list(self._member.links)
            self.solver.start(problem, convergence.cap, neighbours)
            self._epoch, self._heard = convergence.epoch, {}

    def close(self, peer: str) -> None:
        """The method learns of it in the new epoch."""

    def wait_s(self, now: float) -> float:
        """Messages drive the steps, except those of an aggregator that is alone."""
        convergence = self._member.convergence
        is_alone = convergence.is_root and not self._member.links
        return 0.001 if is_alone and not convergence.settled else math.inf

    def advance(self, now: float) -> bool:
        """Returns whether more may follow once the offers have gone out."""
        convergence, links = self._member.convergence, self._member.links
        if convergence.is_root and self._member.quiet_rounds() >= QUIET_ROUNDS:
            convergence.settle()
            return False
        if self._answers_hub:
            return self._answer_hub()
        has_moved = False
        for peer, link in links.items():
            if peer in self._heard:
                continue
            if link.has_pair:
                mine, theirs = link.take_pair()
                if mine.epoch == theirs.epoch == self._epoch:
                    self._heard[peer] = theirs.price
                has_moved = True
            elif link.mine is None:
                link.offer(self._offer())
                has_moved = True
        if len(self._heard) == len(links):
            heard, self._heard = self._heard, {}
            self._step(heard)
        return has_moved

    def _answer_hub(self) -> bool:
        """A car holds its offer back until it has the aggregator's. Any other link only carries headers."""
        link = self._member.links.get(AGGREGATOR)
        if link is None or link.theirs is None:
            return False
        if link.theirs.epoch == self._epoch:
            self._step({AGGREGATOR: link.theirs.price})
        link.offer(self._offer())
        link.take_pair()
        return True

    def _step(self, heard: dict[str, Vector]) -> None:
        convergence = self._member.convergence
        self.solver.step(heard)
        convergence.streak = convergence.streak + 1 if self.solver.quiet else 0
        self._on_step()

    def _offer(self) -> Offer:
        return Offer(self.solver.message, self._epoch, self._member.convergence.hops)
