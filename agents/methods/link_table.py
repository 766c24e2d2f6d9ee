"""One agent's ends of its links, stacked so that a round takes a few numpy calls whatever its degree."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from agents.methods.coupling import (
    FAST,
    FAST_ROUNDS,
    PASSIVE,
    TUNING_ROUNDS,
    Rule,
    bounded_flow,
    exchange,
    first_gain,
    renewed_gain,
    trailing,
    travel_kw,
    tuned_gain,
    tuning_terms,
)
from agents.methods.privacy import masked_flow
from agents.model import Vector
from agents.model.battery import Values
from transport.offer import Offer


@dataclass(slots=True)
class _Clock:
    first_slot: int
    epoch: int = -1
    age: int = 0  # exchanges in this epoch
    rule: Rule = PASSIVE


class LinkTable:
    """Each array is links × prices. A link's state follows from its own pairs alone, as at the other end."""

    def __init__(self, slots: int, rows: int = 1) -> None:
        self._rows = rows  # prices in a slot
        self._clocks: dict[str, _Clock] = {}
        self._mean = self._flow = self._gain = self._gap = self._move = np.zeros((0, slots * rows))
        self._mean_then = self._flow_then = self._used_gain = self._mean

    @property
    def peers(self) -> Collection[str]:
        """In the order of the rows."""
        return self._clocks

    def close(self, peer: str) -> None:
        if peer in self._clocks:
            kept = [name != peer for name in self._clocks]
            del self._clocks[peer]
            self._store(self._stacked()[:, kept])

    def state(self, peer: str) -> tuple[Vector, Vector, Vector]:
        """A link's mean price, flow and gain."""
        row = list(self._clocks).index(peer)
        return self._mean[row].copy(), self._flow[row].copy(), self._gain[row].copy()

    def apply(self, pairs: Mapping[str, tuple[Offer, Offer]]) -> None:
        """Apply one pair to every link. A link with no pair is closed, and a new peer opens one."""
        if pairs.keys() != self._clocks.keys():
            self._match(pairs)
        owns, others, rules, due = [], [], [], {}
        for row, (peer, clock) in enumerate(self._clocks.items()):
            mine, theirs = pairs[peer]
            own, other = mine.price, theirs.price
            if not mine.first_slot == theirs.first_slot == clock.first_slot:
                own, other = _aligned(mine, theirs, self._rows)
                self._roll(row, clock, own, other, mine, theirs)
            if mine.epoch > clock.epoch or theirs.epoch > clock.epoch:
                self._renew(row, clock, mine, theirs)
            if mine.mask or theirs.mask:
                self._mask(row, mine, theirs)
            clock.age += 1
            clock.rule = _rule(mine, theirs, clock.age)
            rules.append(clock.rule)
            if clock.age % TUNING_ROUNDS == 0:
                due[row] = tuning_terms(clock.rule, clock.age, min(mine.hops, theirs.hops))
            owns.append(own)
            others.append(other)
        state = self._mean, self._flow, self._gap, self._move
        self._mean, self._flow, self._gap, self._move = exchange(
            _joined(rules), np.array(owns), np.array(others), state, self._gain
        )
        self._used_gain = self._gain
        if due:
            self._gain = self._gain.copy()
            self._tune(_joined([rules[row] for row in due]), due)

    def sums(self, first_slot: int, peers: Collection[str] | None = None) -> tuple[Vector, Vector]:
        """w = Σρ and c = Σ(ρ·m − y), over all links or those to `peers`, in the window from `first_slot`."""
        mean, flow, gain = self._mean, self._flow, self._gain
        for row, clock in enumerate(self._clocks.values()):
            if (by := (first_slot - clock.first_slot) * self._rows) > 0:
                # Only a copy rolls. The link itself does so with the next pair, when the other end does.
                mean, flow, gain = mean.copy(), flow.copy(), gain.copy()
                mean[row] = _shifted(mean[row], by, np.resize(mean[row, -self._rows :], mean.shape[1]))
                flow[row] = _shifted(flow[row], by, 0.0)
                gain[row] = _shifted(gain[row], by, first_gain(clock.rule, 0))
        if peers is not None:
            chosen = [peer in peers for peer in self._clocks]
            mean, flow, gain = mean[chosen], flow[chosen], gain[chosen]
        return np.add.reduce(gain), np.add.reduce(gain * mean - flow)

    def unrest(self, rounding: float) -> tuple[list[float], list[float]]:
        """Each link's largest gap, and largest ρ·move in kW, beyond what `rounding` of prices explains."""
        largest = np.maximum.reduce
        gaps = largest(abs(self._gap) - rounding, 1, initial=0.0)
        return gaps.tolist(), largest(self._used_gain * (abs(self._move) - rounding), 1, initial=0.0).tolist()

    def _tune(self, rule: Rule, due: dict[int, tuple[float, float, float]]) -> None:
        rows = slice(None) if len(due) == len(self._clocks) else np.array(list(due))
        mean, flow, gain = self._mean[rows], bounded_flow(self._flow[rows]), self._gain[rows]
        mean_then, flow_then = self._mean_then[rows], self._flow_then[rows]
        by_flow, by_mean = travel_kw(
            rule, (mean, flow, self._gap[rows], self._move[rows]), gain, (mean_then, flow_then)
        )
        most = np.maximum.reduce(by_flow, 1, keepdims=True), np.maximum.reduce(by_mean, 1, keepdims=True)
        size, homing, pace = np.array(list(due.values())).T[:, :, None]
        self._gain[rows] = tuned_gain(rule, gain, (by_flow, by_mean), most, size, homing)
        self._mean_then[rows] = trailing(mean_then, mean, pace)
        self._flow_then[rows] = trailing(flow_then, flow, pace)
        self._flow[rows] = flow

    def _renew(self, row: int, clock: _Clock, mine: Offer, theirs: Offer) -> None:
        clock.epoch, clock.age = max(mine.epoch, theirs.epoch), 0
        self._gain[row] = renewed_gain(self._gain[row], _first_gain(mine, theirs))
        self._mean_then[row], self._flow_then[row] = self._mean[row], self._flow[row]

    def _mask(self, row: int, mine: Offer, theirs: Offer) -> None:
        length = self._flow.shape[1]
        added, taken = (masked_flow(offer.mask, length) if offer.mask else 0.0 for offer in (mine, theirs))
        self._flow[row] += added - taken
        self._flow_then[row] += added - taken  # the tuning would take the jump for travel

    def _match(self, pairs: Mapping[str, tuple[Offer, Offer]]) -> None:
        for peer in [peer for peer in self._clocks if peer not in pairs]:
            self.close(peer)
        layers = [self._stacked()]
        for peer, (mine, theirs) in pairs.items():
            if peer not in self._clocks:
                self._clocks[peer] = _Clock(max(mine.first_slot, theirs.first_slot))
                layers.append(_fresh(*_aligned(mine, theirs, self._rows), _first_gain(mine, theirs))[:, None])
        self._store(np.concatenate(layers, axis=1))

    def _roll(self, row: int, clock: _Clock, own: Vector, other: Vector, mine: Offer, theirs: Offer) -> None:
        """Move a link to the pair's window. The slots that come into view start like a new link."""
        if (by := max(mine.first_slot, theirs.first_slot) - clock.first_slot) > 0:
            clock.first_slot += by
            stacked = self._stacked()
            fresh = _fresh(own, other, _first_gain(mine, theirs))
            stacked[:, row] = _shifted(stacked[:, row], by * self._rows, fresh)
            self._store(stacked)

    def _stacked(self) -> Vector:
        return np.array(
            [self._mean, self._flow, self._gain, self._gap, self._move, self._mean_then, self._flow_then]
        )

    def _store(self, stacked: Vector) -> None:
        layers = np.ascontiguousarray(stacked)
        self._mean, self._flow, self._gain, self._gap, self._move, self._mean_then, self._flow_then = layers


def _rule(mine: Offer, theirs: Offer, age: int) -> Rule:
    """An offer with no bounds is from an agent that knows only the passive rule."""
    return FAST if mine.bounds and theirs.bounds and age <= FAST_ROUNDS else PASSIVE


def _joined(rules: list[Rule]) -> Rule:
    return rules[0] if rules.count(rules[0]) == len(rules) else Rule(*np.array(rules).T[:, :, None])


def _first_gain(mine: Offer, theirs: Offer) -> Values:
    return first_gain(_rule(mine, theirs, 0), min(mine.hops, theirs.hops))


def _fresh(own: Vector, other: Vector, gain: Values) -> Vector:
    """The layers of a new link, in the order of `_stacked`."""
    mean, zeros = (own + other) * 0.5, np.zeros(len(own))
    return np.array([mean, zeros, zeros + gain, zeros, zeros, mean, zeros])


def _aligned(mine: Offer, theirs: Offer, rows: int) -> tuple[Vector, Vector]:
    """Both prices in the later window. The older one takes the newer one's word for the slots it lacks."""
    by = (theirs.first_slot - mine.first_slot) * rows
    return _shifted(mine.price, max(by, 0), theirs.price), _shifted(theirs.price, max(-by, 0), mine.price)


def _shifted(values: Vector, by: int, tail: Vector | float) -> Vector:
    """`values` without their first `by` entries, followed by the last entries of `tail`."""
    shifted = np.broadcast_to(tail, values.shape).copy()
    shifted[..., : max(values.shape[-1] - by, 0)] = values[..., by:]
    return shifted
