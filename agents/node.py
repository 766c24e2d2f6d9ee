"""One whole agent, free of I/O: a member of the mesh, a method, and a car's or the feeder's data.

Rules that this file obeys:
- An iterate is not a plan. Under `exact` the plan changes only when the mesh has settled.
- With no path to the aggregator the price stands still. When the lease runs out, a car falls back.
"""

import logging
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, TypeAlias

from agents.car import Car
from agents.charter import Charter, are_whole
from agents.config import AgentConfig
from agents.errors import InputError
from agents.exact import price_cap
from agents.feeder import Feeder
from agents.fields import Table
from agents.history import History
from agents.limits import unmet_message
from agents.model import AGGREGATOR
from agents.stepping import InTurns, OnOwnClock
from agents.tables import horizon_table, read_ev
from transport.contact import Contact
from transport.member import Member
from transport.roster import Event, Roster
from transport.wire import Outgoing

log = logging.getLogger("v2gmesh")

State: TypeAlias = Literal["joining", "settling", "settled", "cut-off", "left"]

_LINK_NEWS = {
    "opened": (logging.INFO, "linked to %s"),
    "left": (logging.INFO, "%s left"),
    "reset": (logging.INFO, "the link to %s was closed or begun anew"),
    "unanswered": (logging.WARNING, "no answer from %s; trying on. Is it running, reachable and in a mesh?"),
    "dead": (logging.WARNING, "%s has gone silent; dropped the link"),
}


class Node:
    def __init__(self, config: AgentConfig, address: str, now: float, wall_s: float) -> None:
        self.config, self.data = config, dict(config.data)
        self.wall_offset_s = wall_s - now  # the driver keeps it true
        terms = dict(config.terms)
        if config.id == AGGREGATOR and terms.get("speed", 1) != 1:
            terms.setdefault("anchor_s", wall_s)
        me, born = Contact(config.id, address), int(wall_s * 1e6)
        can_run = partial(are_whole, wall_s=wall_s)
        self.roster = Roster(me, AGGREGATOR, born, terms, can_run, config.settings, now)
        self.roster.book.give(config.peers, config.backups)
        self.member = Member(self.roster, now)

        self.charter: Charter | None = None  # these three wait for the mesh's terms
        self.role: Car | Feeder | None = None
        self._stepper: InTurns | OnOwnClock | None = None

        self.rounds = self.messages = self.bytes = 0
        self.plans = 0  # how many times the plan has changed
        self.on_fallback = config.id != AGGREGATOR  # until the first plan
        self.history: History | None = None
        self.expelled: str | None = None  # why this agent cannot stay in the mesh
        self.unmet = ""  # which limits no plan can meet
        self._has_left = False
        self._posed: tuple[float, int] | None = None
        self._planned_epoch = -1
        self._planned_rounds = 0
        self._planned_at = now
        self._told_cut_off = False
        if can_run(terms):
            self._take_terms(now)

    # What a driver calls

    def receive(self, frame: bytes, now: float, signer: str | None = None) -> None:
        self.member.receive(frame, now, signer)
        if self.roster.events:
            self._take_events(now)

    def tick(self, now: float) -> None:
        self._follow_clock(now)
        self.member.tick(now)
        self._take_events(now)
        self._watch_lease(now)

    def tick_s(self, now: float) -> float:
        wait_s = self._stepper.wait_s(now) if self._stepper else math.inf
        return min(self.member.tick_s(now), wait_s)

    def flush(self, now: float) -> list[Outgoing]:
        if self.charter is not None and self.charter.rolling:
            self._follow_clock(now)  # first, so that no plan is settled for a slot that has begun
        wave, stepper, outgoing = self.member.wave, self._stepper, []
        if stepper is not None and wave.has_path and not self.roster.is_gathering(now):
            if not wave.settled:
                if self._posed != (wave.cap, wave.first_slot):
                    self._pose()
                while stepper.advance(now):  # neighbours that are ahead allow a second step at once
                    outgoing += self.member.flush(now)
            if wave.settled and self._planned_epoch != wave.epoch and self._posed:
                self._commit(now)
        outgoing += self.member.flush(now)
        self.messages += len(outgoing)
        for _, frame in outgoing:
            self.bytes += len(frame)
        return outgoing

    def update(self, changes: Mapping[str, Any], now: float) -> None:
        """Take new data. None removes a key. Raises InputError, and changes nothing, if it is unsound."""
        data = {key: value for key, value in {**self.data, **changes}.items() if value is not None}
        if data.get("id") != self.data.get("id"):
            raise InputError("id cannot change while the agent runs")
        self._follow_clock(now)
        if self.role is None:
            read_ev(Table(data, "[ev]"), "UTC")
        else:
            self.role.update(data, is_measured="initial_kwh" in changes)
            if isinstance(self._stepper, OnOwnClock):
                try:
                    self._pose()
                except InputError:
                    self.role.update(self.data, is_measured=False)
                    raise
        self.data = data
        self._announce_change()
        if self.on_fallback:
            self._fall_back()

    def leave(self, now: float) -> list[Outgoing]:
        self._has_left = True
        self._follow_clock(now)
        self._fall_back()
        return self.member.farewell(now)

    # What it tells

    def state(self, now: float) -> State:
        if self._has_left:
            return "left"
        if self.member.wave.has_path:
            return "settled" if self.member.wave.settled else "settling"
        if not self.roster.has_joined:
            return "joining"
        return "cut-off" if now > self.roster.path_at + 2 * self.config.settings.heartbeat_s else "settling"

    def course(self) -> tuple[float, float] | None:
        """The residual in kW and the mean price, once there are any. Far cheaper than `status`."""
        solver = self._stepper.solver if self._stepper else None
        if solver is None or solver.price is None or not math.isfinite(solver.residual_kw):
            return None
        return float(solver.residual_kw), sum(solver.price.tolist()) / len(solver.price)

    def present_data(self) -> dict[str, Any]:
        """The data to start from again. A clock that is sped up starts its day over, and the battery too."""
        if isinstance(self.role, Car) and self.charter and self.charter.rolling and self.charter.speed == 1:
            return self.data | {"initial_kwh": max(0.0, round(self.role.energy_kwh, 6))}
        return self.data

    def status(self, now: float) -> dict[str, Any]:
        """All that an observer may know, in plain types. docs/agents.md describes it."""
        wave = self.member.wave
        status: dict[str, Any] = {
            "version": 1,
            "id": self.config.id,
            "address": self.roster.me.address,
            "born": self.roster.born,
            "state": self.state(now),
            "fallback": self.on_fallback,
            "epoch": wave.epoch,
            "hops": wave.hops if wave.has_path else None,
            "links": list(self.member.links),
            "rounds": self.rounds,
            "messages": self.messages,
            "bytes": self.bytes,
            "dropped": dict(self.member.dropped),
            "setpoint_kw": self.config.fallback_kw,
        }
        if self.charter and self.role and self._stepper:
            self._follow_clock(now)
            solver, role = self._stepper.solver, self.role
            window = self.charter.window(role.first_slot)
            status |= role.describe() | {
                "method": self.charter.method,
                "horizon": horizon_table(window) | {"slots": window.slots},
                "rolling": self.charter.rolling,
                "time": self.charter.time(now + self.wall_offset_s).isoformat(timespec="seconds"),
                "setpoint_kw": role.setpoint_kw(),
                "plan_kw": None if role.plan_kw is None else role.plan_kw.tolist(),
                "iterate_kw": solver.power_kw.tolist(),
                "price": None if solver.price is None else solver.price.tolist(),
                "residual_kw": float(solver.residual_kw) if math.isfinite(solver.residual_kw) else None,
                "unmet": self.unmet,
            }
        return status

    # Inside

    def _take_events(self, now: float) -> None:
        events, self.roster.events = self.roster.events, []
        for event in events:
            self._take_event(event, now)

    def _take_event(self, event: Event, now: float) -> None:
        if event.kind == "terms":
            self._take_terms(now)
        elif event.kind == "expelled":
            self.expelled = f"refused by {event.peer}: {event.detail}"
        elif event.kind == "refusal":
            log.warning("refused a link with %s: %s", event.peer, event.detail)
        else:
            log.log(*_LINK_NEWS[event.kind], event.peer)
            if self._stepper is not None and event.kind != "unanswered":
                self._stepper.close(event.peer)

    def _take_terms(self, now: float) -> None:
        self._follow_clock(now)
        self.data = self.present_data()
        charter = self.charter = Charter.from_terms(self.roster.terms)
        horizon, position = charter.horizon, charter.position(now + self.wall_offset_s)
        self.member.slots = horizon.slots
        if self.config.id == AGGREGATOR:
            self.role = Feeder(self.data, charter, position, self.config.myopic)
        else:
            self.role = Car(self.data, charter, position)
        if charter.method == "exact":
            self._stepper = InTurns(self.member, self._count_step)
        else:
            self._stepper = OnOwnClock(self.member, self._count_step, charter.blended)
        start = horizon.local(horizon.start).isoformat()
        log.info(
            "horizon: %d slots of %g min from %s, %s",
            horizon.slots,
            horizon.slot_minutes,
            start,
            charter.method,
        )
        self._follow_clock(now)
        self._announce_change()
        self._fall_back()

    def _announce_change(self) -> None:
        wave, self._posed = self.member.wave, None
        wave.change()
        if isinstance(self.role, Feeder):
            wave.cap = price_cap(self.role.grid)

    def _follow_clock(self, now: float) -> None:
        if self.charter is None or self.role is None:
            return
        wall_s, wave = now + self.wall_offset_s, self.member.wave
        self.role.pass_time(self.charter.position(wall_s))
        if self.charter.rolling:
            first_slot = self.charter.first_open_slot(wall_s)
            # Only the aggregator's clock rolls the window. Ours just bounds what we believe of it.
            self.member.max_first_slot = first_slot + self.charter.horizon.slots
            if wave.is_root and first_slot > wave.first_slot:
                wave.first_slot = first_slot
                self._announce_change()
            if self.on_fallback and self.role.first_slot < first_slot - 1:
                self._fall_back()

    def _pose(self) -> None:
        assert self.role is not None and self._stepper is not None
        wave = self.member.wave
        self._stepper.pose(self.role.problem(wave.first_slot))
        self._posed = (wave.cap, wave.first_slot)

    def _count_step(self) -> None:
        self.rounds += 1
        if self.history is not None and self._stepper is not None:
            self.history.add(self._stepper.solver.power_kw)

    def _commit(self, now: float) -> None:
        assert self.charter and self.role and self._stepper and self._posed
        first_slot = self._posed[1]
        self.role.commit(self._stepper.solver.power_kw, first_slot)
        rounds = self.rounds - self._planned_rounds
        self._planned_epoch, self._planned_rounds, self._planned_at = self.member.wave.epoch, self.rounds, now
        self.plans, self.on_fallback = self.plans + 1, False
        if isinstance(self._stepper, OnOwnClock):
            return
        log.info("settled after %d rounds", rounds)
        if isinstance(self.role, Car):
            if self.role.shortfall_kwh > 0.005:
                log.warning("the plan leaves this car %.2f kWh short of its target", self.role.shortfall_kwh)
            return
        self.unmet = unmet_message(self._stepper.solver.unmet_kw, self.charter.window(first_slot)) or ""
        if self.unmet:
            log.error("%s", self.unmet)

    def _watch_lease(self, now: float) -> None:
        config, has_path = self.config, self.member.wave.has_path
        if has_path and isinstance(self._stepper, OnOwnClock) and self._posed and now > self._planned_at + 1:
            self._commit(now)  # this method never settles: its iterate is all that there is
        is_cut_off = self.state(now) == "cut-off"
        if is_cut_off != self._told_cut_off:
            self._told_cut_off = is_cut_off
            if is_cut_off:
                log.warning(
                    "no path to the aggregator; holding the plan for the lease of %g s", config.lease_s
                )
            else:
                log.info("found a path to the aggregator again")
        if is_cut_off and not self.on_fallback and now > self.roster.path_at + config.lease_s:
            log.warning("the lease has run out; falling back to %g kW", config.fallback_kw)
            self._fall_back()

    def _fall_back(self) -> None:
        if isinstance(self.role, Car):
            self.role.fall_back(self.config.fallback_kw)
            self.plans, self.on_fallback = self.plans + 1, True
