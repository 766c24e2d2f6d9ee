"""One whole agent, free of I/O: a member of the mesh, a method, and the controller of a car or a feeder.

Rules that this file obeys:
- An iterate is not a plan. Under `exact` the plan changes only when the mesh has settled.
- A plan is not a set-point. agents/control decides what is in force.
- With no path to the aggregator the price stands still.
"""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

from agents.config.agent import AgentConfig
from agents.config.fields import Table
from agents.config.parameters import MeshParameters, are_whole
from agents.config.roles import (
    check_method,
    edited,
    read_own_circuit,
    with_times_resolved,
    without_local_times,
)
from agents.config.tables import MAX_GRID_KW, horizon_table, read_ev
from agents.control.aggregator import Aggregator
from agents.control.car import Car
from agents.control.car_dispatch import CarDispatch
from agents.control.circuit import CircuitController
from agents.control.clock import MeshClock
from agents.control.feeder_dispatch import AggregatorDispatch, CircuitDispatch
from agents.control.restart import Saved
from agents.errors import InputError
from agents.methods.custom_stepping import CustomStepper
from agents.methods.iterates import Iterates
from agents.methods.privacy import Privacy
from agents.methods.stepping import AsynchronousStepper, SynchronousStepper
from agents.model import AGGREGATOR
from agents.model.car import Envelope
from agents.model.grid import unmet_message
from agents.model.layout import PLAIN
from transport.contact import Contact
from transport.membership.events import MembershipEvent
from transport.membership.member import Member
from transport.membership.membership import Membership
from transport.wire import SITES, Outgoing, Pulse

log = logging.getLogger("v2gmesh")

State: TypeAlias = Literal["joining", "settling", "settled", "cut-off", "left"]

_FIXED_KEYS = ("id", "circuit", "parent")  # they decide whom an agent links to
_LINK_NEWS = {
    "opened": (logging.INFO, "linked to %s"),
    "left": (logging.INFO, "%s left"),
    "reset": (logging.INFO, "the link to %s was closed or begun anew"),
    "dead": (logging.WARNING, "%s has gone silent; dropped the link"),
    "stalled": (logging.WARNING, "%s keeps stalling; dropped the link"),
}


class Node:
    def __init__(
        self, config: AgentConfig, address: str, now: float, wall_s: float, saved: Saved | None = None
    ) -> None:
        """`saved` is what `save` gave before a restart. Raises InputError if the data are unsound."""
        self.config, self.data = config, dict(config.data)
        self.wall_offset_s = wall_s - now  # the driver keeps it true
        is_root, declared = config.id == AGGREGATOR, dict(config.parameters)
        if is_root and declared.get("speed", 1) != 1:
            declared.setdefault("anchor_s", wall_s)
        if config.place.is_circuit:
            declared.pop("slots", None)  # it cannot run before it has learnt the mesh's wiring
        me, born = Contact(config.id, address), int(wall_s * 1e6)
        can_run = partial(are_whole, wall_s=wall_s)
        self.membership = Membership(
            me, AGGREGATOR, born, declared, can_run, config.settings, now, config.place
        )
        self.membership.peer_store.give(config.peers, config.backups)
        self.member = Member(self.membership, now)
        self.member.is_credible = self._is_credible

        resumed = saved.resumed(self.membership, config, now, wall_s) if saved else None
        self.clock = MeshClock(resumed or wall_s, now)
        kind = AggregatorDispatch if is_root else CircuitDispatch if config.place.is_circuit else CarDispatch
        self.dispatch = kind(config, self.member, self.clock, now)
        self.parameters: MeshParameters | None = None  # these two wait for the mesh's parameters
        self._stepper: SynchronousStepper | AsynchronousStepper | CustomStepper | None = None
        is_private = config.private and isinstance(self.dispatch, CarDispatch)
        self.privacy = Privacy(os.urandom(32)) if is_private else None
        self.rounds = self.messages = self.bytes = 0
        self.iterates: Iterates | None = None
        self.expelled: str | None = None  # why this agent cannot stay in the mesh
        self.unmet = ""  # which limits no plan can meet
        self.hint = ""  # what the driver thinks may keep it from the mesh

        self._has_left = self._told_cut_off = self._is_window_ahead = False
        self._posed: tuple[int, float, int] | None = None
        self._planned_epoch, self._planned_rounds = -1, 0
        self._planned_at: float | None = None
        self._now = self._wake_at = now
        self._rewound_at = -math.inf
        if can_run(self.membership.parameters):
            self._take_parameters(now)
        if saved:
            saved.restore(self.dispatch, resumed is not None, now, wall_s)

    @property
    def role(self) -> Car | Aggregator | CircuitController | None:
        return self.dispatch.controller if self.parameters else None

    @property
    def on_fallback(self) -> bool:
        return self.dispatch.on_fallback

    @property
    def plans(self) -> int:
        return self.dispatch.plans

    # What a driver calls

    def receive(self, frame: bytes, now: float, signer: str | None = None) -> bool:
        """Returns whether a flush is due. It is not after a price that leaves the next step waiting."""
        self._now, stepper = now, self._stepper
        has_news = self.member.receive(frame, now, signer)
        if self.membership.events:
            self._take_events(now)
            return True
        return has_news or type(stepper) is not SynchronousStepper or not stepper.is_waiting()

    def tick(self, now: float) -> None:
        self.dispatch.move_clock(self.clock.follow_system(self.wall_offset_s, now))
        self.member.tick(now)
        self._rewind_if_ahead(now)
        self._take_events(now)
        self.dispatch.tick(now)
        is_due = self._planned_at is None or now > self._planned_at + 1
        if (
            isinstance(self._stepper, AsynchronousStepper)
            and self.member.convergence.has_path
            and self.rounds
            and is_due
        ):
            self._adopt(now)  # this method never settles: its iterate is all that there is
        if (self.state(now) == "cut-off") != self._told_cut_off:
            self._told_cut_off = not self._told_cut_off
            if self._told_cut_off:
                log.warning("no path to the aggregator; holding the plan until the lease runs out")
            else:
                log.info("found a path to the aggregator again")
        self._wake_at = self.dispatch.wake_at(now)

    def tick_s(self, now: float) -> float:
        wait_s = self._stepper.wait_s(now) if self._stepper else math.inf
        return min(self.member.tick_s(now), wait_s, max(self._wake_at - now, 0.0) + 1e-4)

    def flush(self, now: float) -> list[Outgoing]:
        convergence, stepper, outgoing = self.member.convergence, self._stepper, []
        if stepper is not None and self.dispatch.follow(now):
            self._wake_at = now  # a tick has the driver publish what has changed
        if stepper is not None and convergence.has_path and not self.membership.is_starting(now):
            if not convergence.settled:
                if self._posed != (convergence.epoch, convergence.cap, convergence.first_slot):
                    self._pose(now)
                while stepper.advance(now):  # neighbours that are ahead allow a second step at once
                    outgoing += self.member.flush(now)
            if convergence.settled:
                self._hand_over(now)
        outgoing += self.member.flush(now)
        self.messages += len(outgoing)
        for _, frame in outgoing:
            self.bytes += len(frame)
        return outgoing

    def update(self, changes: Mapping[str, Any], now: float) -> None:
        """Take new data. None removes a key. Raises InputError, and changes nothing, if it is unsound."""
        if "measured_kw" in changes:
            site_kw = Table(changes, "set").number("measured_kw", at_least=-MAX_GRID_KW, at_most=MAX_GRID_KW)
            if rest := {key: value for key, value in changes.items() if key != "measured_kw"}:
                self.update(rest, now)
            self.read_meter(site_kw, now)
            return
        data, dispatch, is_measured = edited(self.data, changes), self.dispatch, "initial_kwh" in changes
        for key in _FIXED_KEYS:
            if data.get(key) != self.data.get(key):
                raise InputError(f"{key} cannot change while the agent runs")
        if self.parameters is not None:
            check_method(data, self.config.settings.max_degree, self.parameters)
            dispatch.pass_time(now)
            dispatch.update(data, is_measured, now)
        elif isinstance(dispatch, CarDispatch):
            read_ev(Table(data, "[ev]"), "UTC")
            dispatch.pass_time(now)
            dispatch.update(without_local_times(data), is_measured, now)
        else:
            read_own_circuit(Table(data, "[circuit]"), None)
        self.data, self._wake_at = data, now
        if self.privacy is not None:
            self.privacy.is_stale = True
        self.member.convergence.change()

    def read_meter(self, site_kw: float, now: float) -> None:
        if not isinstance(self.dispatch, AggregatorDispatch):
            raise InputError("measured_kw is the site's power, which only the aggregator takes")
        if not self.dispatch.is_live:
            raise InputError("measured_kw needs a rolling horizon, or one that the clock is inside")
        self.dispatch.read_meter(site_kw, now)

    def set_clock(self, position: float, load_kw: float | None, now: float) -> None:
        """For a replay: stop the aggregator's clock at a position, where the base load is as given."""
        if not isinstance(self.dispatch, AggregatorDispatch) or self.parameters is None:
            raise InputError("only the aggregator has a clock to set")
        if self.clock.stop_at(self.parameters.anchor_s + position * self.parameters.slot_s, now):
            self.member.convergence.first_slot = 0
            self._take_parameters(now)
        self.dispatch.pass_time(now)
        if load_kw is not None:
            self.dispatch.controller.measure(load_kw)
        self.member.convergence.change()

    def leave(self, now: float) -> list[Outgoing]:
        self._has_left = True
        self.dispatch.pass_time(now)
        return self.member.farewell(now, self.dispatch.leave(now))

    # What it tells

    def state(self, now: float) -> State:
        if self._has_left:
            return "left"
        if self.member.convergence.has_path:
            return "settled" if self.member.convergence.settled else "settling"
        if not self.membership.has_joined:
            return "joining"
        return (
            "cut-off" if now > self.membership.path_at + 2 * self.config.settings.heartbeat_s else "settling"
        )

    def residual_and_price(self) -> tuple[float, float] | None:
        """The residual in kW and the mean price, once there are any. Far cheaper than `status`."""
        solver = self._stepper.solver if self._stepper else None
        if solver is None or solver.price is None or not math.isfinite(solver.residual_kw):
            return None
        return float(solver.residual_kw), sum(solver.price.tolist()) / len(solver.price)

    def setpoint_kw(self) -> float:
        """As of the last `tick`, `flush` or `status`."""
        return self.dispatch.controller.setpoint_kw()

    def fallback_kw(self) -> float:
        dispatch = self.dispatch
        return (
            dispatch.controller.fallback_kw(self.config.fallback_kw)
            if isinstance(dispatch, CarDispatch)
            else 0.0
        )

    def present_data(self) -> dict[str, Any]:
        """The data to start from again. A clock that is sped up starts its day over, and the battery too."""
        dispatch = self.dispatch
        if isinstance(dispatch, CarDispatch) and dispatch.is_live and dispatch.parameters.speed == 1:
            return self.data | {"initial_kwh": max(0.0, round(dispatch.controller.energy_kwh, 6))}
        return self.data

    def begins_session(self, changes: Mapping[str, Any], now: float) -> bool:
        """Whether an edit of a car's config enters its next stay, though `initial_kwh` may be as it was."""
        if not isinstance(self.dispatch, CarDispatch):
            return False
        has_gone = (
            not self.parameters or self.dispatch.position(now) >= self.dispatch.controller.session.stay[1]
        )
        return "arrival" in changes or ("departure" in changes and has_gone)

    def save(self, now: float) -> Saved | None:
        """What a restart needs beside `present_data`, if plans are being acted on."""
        if self.parameters is None or not self.dispatch.is_live:
            return None
        times = now, now + self.wall_offset_s, self.clock.read(now)
        return Saved(dict(self.membership.parameters), *times, self.dispatch.saved(now))

    def status(self, now: float) -> dict[str, Any]:
        """All that an observer may know, in plain types. docs/agents.md describes it."""
        convergence, dispatch, membership = self.member.convergence, self.dispatch, self.membership
        dispatch.pass_time(now)
        stall_s = self.config.settings.stall_s
        silent = [name for name, link in self.member.links.items() if link.waited_s(now) > stall_s]
        held = [hold.id for hold in membership.damping.holds(now) if hold.id not in self.member.links]
        if isinstance(dispatch, AggregatorDispatch):  # a hold on a member with other links keeps it from none
            held = [name for name in held if not dispatch.director.leases.is_counted(name)]
        status: dict[str, Any] = {
            "version": 1,
            "id": self.config.id,
            "address": membership.me.address,
            "born": membership.born,
            "state": self.state(now),
            "fallback": self.on_fallback,
            "epoch": convergence.epoch,
            "hops": convergence.hops if convergence.has_path else None,
            "links": list(self.member.links),
            "rounds": self.rounds,
            "messages": self.messages,
            "bytes": self.bytes,
            "dropped": dict(self.member.dropped),
            "setpoint_kw": self.setpoint_kw(),
            "valid_until_s": dispatch.valid_until(now) + self.wall_offset_s,
            "plan_age_s": None if self._planned_at is None else now - self._planned_at,
            "released": self._planned_at is not None and not dispatch.is_waiting and not self.on_fallback,
            "awaited": sorted({*silent, *dispatch.awaited(now)}),
            "held_out": held,
            "trouble": dispatch.fault or membership.held_out or ("" if convergence.has_path else self.hint),
        }
        if isinstance(dispatch, AggregatorDispatch):
            status["meter"] = dispatch.meter.describe(now)
        if self.parameters and self._stepper:
            solver, role = self._stepper.solver, dispatch.controller
            window = self.parameters.window(role.first_slot)
            status |= role.describe() | {
                "method": self.parameters.method,
                "horizon": horizon_table(window) | {"slots": window.slots},
                "rolling": self.parameters.rolling,
                "live": dispatch.is_live,
                "layout": self.parameters.layout.to_wire(),
                "time": self.parameters.time(self.clock.read(now)).isoformat(timespec="seconds"),
                "plan_kw": None if role.plan_kw is None else role.plan_kw.tolist(),
                "iterate_kw": solver.power_kw.tolist(),
                "price": None if solver.price is None else solver.price.tolist(),
                "residual_kw": float(solver.residual_kw) if math.isfinite(solver.residual_kw) else None,
                "unmet": self.unmet,
            }
            if not isinstance(role, Car):
                price = self._stepper.own_price()
                status["own_price"] = None if price is None else price.tolist()
        return status

    # Inside

    def _take_events(self, now: float) -> None:
        while self.membership.events:
            self._take_event(self.membership.events.pop(0), now)

    def _take_event(self, event: MembershipEvent, now: float) -> None:
        if event.kind == "parameters":
            self._take_parameters(now)
        elif event.kind == "expelled":
            self.expelled = f"refused by {event.peer}: {event.detail}"
        elif event.kind == "refusal":
            log.warning("refused a link with %s: %s", event.peer, event.detail)
        elif event.kind == "unanswered":
            text = "no answer from %s; trying on. Is it running and in a mesh, and can it reach us at %s?"
            log.warning(text, event.peer, self.membership.me.address)
        else:
            log.log(*_LINK_NEWS[event.kind], event.peer)
            if self._stepper is not None:
                self._stepper.close(event.peer)

    def _take_parameters(self, now: float) -> None:
        parameters, dispatch = MeshParameters.from_wire(self.membership.parameters), self.dispatch
        if isinstance(dispatch, CarDispatch):
            dispatch.pass_time(now)
        for data in (self.present_data(), self.config.data):
            try:
                data = with_times_resolved(data, parameters.horizon.timezone)
                check_method(data, self.config.settings.max_degree, parameters)
                dispatch.take_parameters(parameters, data, now)
                break
            except InputError as error:
                if self.data == self.config.data or self.config.id == AGGREGATOR:
                    raise
                log.error("%s; going back to the config's data", error)
                self.data = dict(self.config.data)
        if self.parameters is not None:  # a car has lost its plan, and its charger must hear of it at once
            self._wake_at = now
        self.data, self.parameters, horizon = dict(data), parameters, parameters.horizon
        self.member.price_length = horizon.slots * parameters.layout.rows
        self.membership.needed_features = SITES * (parameters.layout.to_wire() != PLAIN.to_wire())
        if parameters.method == "exact":
            self._stepper = SynchronousStepper(
                self.member, self._count_step, horizon.slots, parameters.layout, self.privacy
            )
        elif self.config.custom is not None:
            self._stepper = CustomStepper(self.member, self._count_step, self.config.custom, horizon)
        else:
            self._stepper = AsynchronousStepper(self.member, self._count_step, parameters.blended)
        start = horizon.local(horizon.start).isoformat()
        log.info(
            "horizon: %d slots of %g min from %s, %s",
            horizon.slots,
            horizon.slot_minutes,
            start,
            parameters.method,
        )
        self.member.convergence.change()

    def _is_credible(self, pulse: Pulse) -> bool:
        """Only the aggregator's clock rolls the window. Ours just bounds what we believe of it."""
        parameters = self.parameters
        if parameters is None or not parameters.rolling:
            return False
        if self.member.convergence.is_root:
            self._is_window_ahead = True
            return False
        clock_s = pulse.directive.clock_s if pulse.directive else self.clock.read(self._now)
        latest = parameters.first_slot(clock_s) + parameters.horizon.slots + 1
        return pulse.first_slot <= latest and are_whole(self.membership.parameters, clock_s)

    def _rewind_if_ahead(self, now: float) -> None:
        """A window only rolls forward. Once a wrong clock has left it ahead, the mesh begins anew."""
        convergence, parameters = self.member.convergence, self.parameters
        if not convergence.is_root or parameters is None:
            return
        is_ahead = self._is_window_ahead or convergence.first_slot > parameters.first_slot(
            self.clock.read(now) + 1
        )
        self._is_window_ahead = False
        if is_ahead and now > self._rewound_at + 4 * self.config.settings.timeout_s:
            log.warning("the mesh's window is ahead of this clock; starting it anew")
            self._rewound_at, restarts = now, {"restarted_s": int(self.clock.read(now))}
            self.membership.change_parameters(self.membership.parameters | restarts, AGGREGATOR, now)

    def _pose(self, now: float) -> None:
        assert self._stepper is not None
        convergence, dispatch = self.member.convergence, self.dispatch
        dispatch.pass_time(now)
        problem = dispatch.controller.problem(convergence.first_slot)
        if isinstance(problem, Envelope) and not self.member.handover.is_directed:
            problem = replace(problem, ranks=None)  # the cap of such an aggregator leaves no room for them
        self._stepper.pose(problem, now)
        convergence.has_new_data = False
        self._posed = convergence.epoch, convergence.cap, convergence.first_slot

    def _count_step(self) -> None:
        self.rounds += 1
        if self.iterates is not None and self._stepper is not None:
            self.iterates.add(self._stepper.solver.power_kw, self._stepper.solver.price)

    def _hand_over(self, now: float) -> None:
        epoch = self.member.convergence.epoch
        is_posed = self._posed is not None and self._posed[0] == epoch
        if not (is_posed or self.member.handover.is_gathered):
            return
        if self._planned_epoch != epoch:
            self._adopt(now) if is_posed else self._keep_plan(now)
        self.dispatch.hand_over(now)

    def _keep_plan(self, now: float) -> None:
        self.dispatch.pass_time(now)
        self.dispatch.keep_plan(now)
        self._planned_epoch, self._wake_at = self.member.convergence.epoch, now
        self._planned_at = self._planned_at or now

    def _adopt(self, now: float) -> None:
        assert self.parameters and self._stepper and self._posed
        stepper, first_slot, role = self._stepper, self._posed[2], self.dispatch.controller
        self.dispatch.pass_time(now)
        self.dispatch.adopt(stepper.solver.power_kw, stepper.by_row_kw(), first_slot, now)
        rounds, self._planned_rounds = self.rounds - self._planned_rounds, self.rounds
        self._planned_epoch, self._planned_at = self.member.convergence.epoch, now
        self._wake_at = now
        if isinstance(stepper, AsynchronousStepper):
            return
        log.info("settled after %d rounds", rounds)
        if isinstance(role, Car):
            if role.shortfall_kwh > 0.005:
                log.warning("the plan leaves this car %.2f kWh short of its target", role.shortfall_kwh)
            return
        circuit = self.config.id if self.config.place.is_circuit else None
        self.unmet = unmet_message(stepper.solver.unmet_kw, self.parameters.window(first_slot), circuit) or ""
        if self.unmet:
            log.error("%s", self.unmet)
