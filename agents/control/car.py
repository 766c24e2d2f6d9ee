"""A car's controller: from its data to a problem, and from settled plans to the set-point in force.

Rules that this file obeys:
- The set-point rises only by `release`, or to the declared fallback. All else can only turn it down.
- The battery's energy is counted from the set-point that was in force, never from the plan.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.config.fields import Table
from agents.config.parameters import MeshParameters
from agents.config.roles import read_own_ev
from agents.config.tables import ev_table
from agents.control.profile import Profile, Rule, Step, toward_zero
from agents.control.recent import with_newest
from agents.control.session import Session, rounded
from agents.model import Ev, Vector
from agents.model.battery import gain_kwh, plan_gain_kwh
from agents.model.car import Envelope, envelope
from agents.model.layout import leg_shares

_ACCURACY_KW = 1e-4


class Car:
    """Positions count slots from the horizon's start. So do `guard` and `delay`."""

    def __init__(self, data: Mapping[str, Any], parameters: MeshParameters, position: float) -> None:
        self._parameters, self._horizon, self._position = parameters, parameters.horizon, position
        self.guard = 0.0  # how early a set-point falls at a change of slot, and how late it rises
        self.session = Session.begin(self._read(data), self._horizon, position)
        self.is_live = True  # False: the horizon is planned whole, whatever the time is
        self.is_suspended = False  # it cannot put a set-point in force, and so asks for nothing
        self.fixed_kw: float | None = None  # what it draws whatever it is told; see `fix`
        self.drift_kwh = 0.0  # by how much a meter has corrected the energy since the last problem
        self.slack_kwh = 0.0  # for a car at a charger: with no more than this lacking, it is served
        self.is_leant_on = False  # whether a limit on feed-in may rest on what it draws
        self.delay = 0.0  # how long a new plan is expected to take
        self.first_slot = 0
        self.plan_kw: Vector | None = None  # each slot's mean power, with what has been drawn in it
        self.shortfall_kwh = self.opening_kwh = self.drawn_kwh = 0.0
        self.profile = Profile()  # in force
        self._released = Profile()  # what a cut's factors apply to
        self._step = self.profile, self.profile.step_at(position)
        self._adopted: dict[int, Profile] = {}  # by epoch
        self._drawn_kw: dict[int, float] = {}  # each slot's mean so far
        self._posed_drawn_kw: dict[int, float] = {}  # the same at the last problem, from which a plan counts
        self._posed = position, self.energy_kwh, math.inf

    @property
    def ev(self) -> Ev:
        return self.session.ev

    @property
    def energy_kwh(self) -> float:
        return self.session.energy_kwh

    def update(self, data: Mapping[str, Any], is_measured: bool) -> None:
        """`is_measured` says that `initial_kwh` is the energy now, and replaces the running count."""
        ev = self._read(data)
        before, after = leg_shares(self.ev.phases), leg_shares(ev.phases)
        # On other phases, no line may carry more than it was planned to.
        kept = min(float((before[after > 0] / after[after > 0]).min()), 1.0)
        self.profile = replace(self.profile, powers_kw=kept * self.profile.powers_kw)
        if is_measured:
            self.session, self._drawn_kw = self.session.measured(ev, self._position), {}
        self.session.ev = ev
        self._hold(self.profile)

    def correct(self, energy_kwh: float) -> None:
        """Take a meter's word for the energy. The plan stands, as far as the battery allows."""
        error_kwh, self.session.energy_kwh = energy_kwh - self.energy_kwh, energy_kwh
        self.drift_kwh += error_kwh
        if error_kwh > 0:
            self._hold(self.profile)

    def fix(self, power_kw: float | None) -> None:
        """From the next plan on, have the others leave room for a power that cannot be controlled."""
        self.fixed_kw = power_kw
        self._hold(self.profile)

    # Planning

    def problem(self, first_slot: int) -> Envelope:
        if not self.is_live:
            return envelope(self.ev, self._horizon)
        begin = max(self._position, first_slot)
        energy_kwh = self.energy_kwh + self._gains_kwh(self.profile, self._position, begin).sum()
        self.drift_kwh, self._posed_drawn_kw = 0.0, dict(self._drawn_kw)
        if self.fixed_kw is not None:
            self._posed = begin, float(energy_kwh), first_slot + self._horizon.slots
            return self.session.fixed_problem(first_slot, begin, self.fixed_kw)
        deadline = begin if self.is_suspended else self.session.deadline(begin, self._parameters.rolling)
        self._posed = begin, float(energy_kwh), deadline
        problem = self.session.problem(
            first_slot, *self._posed, self.delay, self.setpoint_kw(), self.is_leant_on
        )
        if self.slack_kwh and not self.ev.max_discharge_kw:
            return rounded(problem, self.ev.target_kwh - energy_kwh, self.slack_kwh)
        return problem

    def adopt(self, epoch: int, power_kw: Vector, first_slot: int, is_exporting: bool = False) -> None:
        """Come down to the plan that has settled on the last `problem`. `release` lets it rise."""
        lower: Rule = toward_zero if is_exporting else np.minimum
        plan = self._live_plan(power_kw, first_slot, lower) if self.is_live else self._whole_plan(power_kw)
        if self._position < first_slot:  # until the window opens, the last plan holds
            plan = self.profile.between(self._position, first_slot).combined(plan, np.add)
        self._note_adopted(epoch, plan)
        self._hold(self.profile.combined(plan, lower))

    def start(self, epoch: int, power_kw: float, first_slot: int) -> None:
        """In place of `adopt`, for a newcomer between two plans: one power for the rest of the slot."""
        is_now = first_slot + np.arange(self._horizon.slots) == math.floor(self._position)
        self.problem(first_slot)
        self.adopt(epoch, power_kw * is_now, first_slot)
        self.shortfall_kwh = 0.0  # only a plan can tell

    def keep(self, epoch: int) -> None:
        """In place of `adopt`, in an epoch that makes no plan."""
        self._note_adopted(epoch, self.profile)

    def release(self, epoch: int) -> None:
        self._hold(self._adopted[epoch])
        self._released = self.profile
        if self.is_live and self.fixed_kw is None:
            self._stop_at_target()

    def note_release(self, epoch: int) -> None:
        """Others have gone up to a plan that this car has not: cuts refer to it from now on."""
        self._released = self._adopted.get(epoch, self.profile)

    def cut(self, first_slot: int, draw_factors: Sequence[float], feed_factors: Sequence[float]) -> None:
        def scaled(factors: Sequence[float], side: Rule) -> Profile:
            taken = Profile.by_slot(1 - np.array(factors or (1.0,)), first_slot, self.guard, np.maximum)
            return self._released.combined(
                taken, lambda power_kw, share: side(power_kw, 0 * share) * (1 - share)
            )

        profile = self.profile
        if draw_factors:
            profile = profile.combined(scaled(draw_factors, np.maximum), np.minimum)
        if feed_factors:
            profile = profile.combined(scaled(feed_factors, np.minimum), np.maximum)
        self._hold(profile)

    def fall_back(self, power_kw: float) -> None:
        """Hold one power from now on, as far as the charger and the battery allow."""
        slots, now = self._horizon.slots, self._position
        self.first_slot = first = max(0, math.floor(now)) if self._parameters.rolling else 0
        steady = Profile.steady(power_kw, first, first + slots + self._parameters.rolling)
        self._adopted, self._released = {}, Profile()
        self._hold(steady)
        if self.is_live:
            gained_kwh = self._gains_kwh(self.profile, now, first + slots).sum()
            self._show(
                self.profile.means_kw(first, slots), self._drawn_kw, self.energy_kwh + float(gained_kwh)
            )
        else:
            plan = self._allowed(steady, 0, self.ev.initial_kwh)
            self._whole_plan(plan.means_kw(0, slots))

    # Time

    def pass_time(self, position: float, stalled_until: float | None = None) -> None:
        """After a stall, the last set-point has stood unchanged up to `stalled_until`, and none after it."""
        since, self._position = self._position, position
        step = self.step(since)
        if stalled_until is not None:
            self._count(step.power_kw, since, min(position, stalled_until))
            return
        while step.end < position:
            self._count(step.power_kw, since, step.end)
            since, step = step.end, self.step(step.end)
        self._count(step.power_kw, since, position)

    def step(self, position: float) -> Step:
        """Asked for at every tick, and seldom new."""
        profile, step = self._step
        if profile is not self.profile or not step.start <= position < step.end:
            self._step = self.profile, self.profile.step_at(position)
        return self._step[1]

    def skip(self, by: float) -> None:
        """The clock has moved, though no time has passed."""
        self._position += by

    def shift(self, by: float) -> None:
        """The clock has stepped. What is in force goes on in real time, as it does for cars out of reach."""
        self.session.due += round(by)
        self.profile, self._released, self._adopted = self.profile.shifted(by), self._released.shifted(by), {}

    def setpoint_kw(self) -> float:
        return self.step(self._position).power_kw

    def fallback_kw(self, power_kw: float) -> float:
        """What `fall_back` would draw now."""
        steady = Profile.steady(power_kw, self._position, self._position + 1)
        return self._allowed(steady, self._position, self.energy_kwh).power_kw(self._position)

    def valid_until(self, latest: float) -> float:
        """The position up to which the present set-point may stand, should nobody renew it."""
        falls_at = self.step(self._position).falls_at
        # The guard gives a live agent time to replace it, and is over before anybody else rises.
        return (
            latest if falls_at >= latest else min(falls_at + 0.75 * self.guard, self.session.stay[1], latest)
        )

    def next_event(self) -> float:
        """When the car next comes or goes within a slot, which changes what the others may have."""
        times = (at for at in self.session.stay if at > self._posed[0] and at % 1 > 1e-9)
        return min(times, default=math.inf) if self.is_live else math.inf

    def describe(self) -> dict[str, Any]:
        return {
            "ev": ev_table(self.ev, self._horizon.timezone),
            "energy_kwh": self.energy_kwh,
            "opening_kwh": self.opening_kwh,
            "drawn_kwh": self.drawn_kwh,
            "shortfall_kwh": self.shortfall_kwh,
        }

    def saved(self, until: float) -> dict[str, Any]:
        profile, session = self.profile.between(self._position, until), self.session
        return {
            "position": self._position,
            "energy_kwh": session.energy_kwh,
            "came_with_kwh": session.came_with_kwh,
            "due": session.due,
            "edges": profile.edges.tolist(),
            "powers_kw": profile.powers_kw.tolist(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        session, self._position = self.session, float(saved["position"])
        session.energy_kwh, session.came_with_kwh = float(saved["energy_kwh"]), float(saved["came_with_kwh"])
        session.due = int(saved["due"])
        self._hold(Profile(np.array(saved["edges"], float), np.array(saved["powers_kw"], float)))
        self._released = self.profile

    # Inside

    def _read(self, data: Mapping[str, Any]) -> Ev:
        return read_own_ev(Table(data, "[ev]"), self._parameters)

    def _note_adopted(self, epoch: int, plan: Profile) -> None:
        self._adopted = with_newest(self._adopted, epoch, plan)

    def _count(self, power_kw: float, start: float, end: float) -> None:
        if not power_kw or end <= start:
            return
        hours = (end - start) * self._horizon.slot_h
        self.session.energy_kwh += gain_kwh(self.ev, power_kw, hours)
        self.drawn_kwh += power_kw * hours
        for slot in range(math.floor(start), math.ceil(end)):
            share = min(end, slot + 1) - max(start, slot)
            self._drawn_kw[slot] = self._drawn_kw.get(slot, 0.0) + power_kw * share

    def _live_plan(self, power_kw: Vector, first_slot: int, lower: Rule) -> Profile:
        (begin, energy_kwh, deadline), session = self._posed, self.session
        held = session.held(first_slot, begin, deadline)
        steady_kw = np.where(held > 0, power_kw, 0.0)
        if held.any():  # nobody takes over from a car that leaves until the guard has passed
            last = int(np.flatnonzero(held)[-1])
            steady_kw[last:] = steady_kw[last]
        plan = Profile.by_slot(steady_kw, first_slot, self.guard, lower)

        means_kw, self.first_slot = power_kw * held, first_slot
        final_kwh = energy_kwh + plan_gain_kwh(self.ev, means_kw, self._horizon.slot_h)
        self._show(means_kw, self._posed_drawn_kw, final_kwh, session.later_kwh(first_slot, deadline))
        return plan.between(max(session.stay[0], first_slot), deadline)

    def _whole_plan(self, power_kw: Vector) -> Profile:
        """Each power is its slot's mean, drawn evenly over the part of the slot that the car stays for."""
        self.first_slot, self._drawn_kw = 0, {}
        self._show(
            power_kw.copy(), {}, self.ev.initial_kwh + plan_gain_kwh(self.ev, power_kw, self._horizon.slot_h)
        )
        held = self.session.held(0, 0, self.session.stay[1])
        return Profile.by_slot(np.divide(power_kw, held, np.zeros(len(held)), where=held > 0), 0)

    def _show(
        self, means_kw: Vector, drawn_kw: Mapping[int, float], final_kwh: float, later_kwh: float = 0.0
    ) -> None:
        self._drawn_kw = {slot: kw for slot, kw in self._drawn_kw.items() if slot >= self.first_slot}
        for slot, mean_kw in drawn_kw.items():
            if 0 <= slot - self.first_slot < len(means_kw):
                means_kw[slot - self.first_slot] += mean_kw
        self.plan_kw = means_kw
        self.opening_kwh = final_kwh - plan_gain_kwh(self.ev, means_kw, self._horizon.slot_h)
        self.shortfall_kwh = max(0.0, round(self.ev.target_kwh - final_kwh - later_kwh, 6))

    def _hold(self, profile: Profile) -> None:
        energy_kwh = self.energy_kwh if self.is_live else self.ev.initial_kwh
        self.profile = self._allowed(profile, self._position, energy_kwh)

    def _allowed(self, profile: Profile, position: float, energy_kwh: float) -> Profile:
        """What the stay, the charger and the battery leave of a profile."""
        if self.fixed_kw is not None:
            return profile.between(position, math.inf)
        ev, (arrival, departure) = self.ev, self.session.stay
        end = departure if self._parameters.rolling else min(departure, self._horizon.slots)
        profile = profile.between(max(arrival, position), end)
        powers_kw = profile.powers_kw.clip(-ev.max_discharge_kw, ev.max_charge_kw)
        if ev.min_charge_kw and self.is_live:
            is_weak = (powers_kw > 0) & (powers_kw < ev.min_charge_kw)
            powers_kw[is_weak] = ev.min_charge_kw * (powers_kw[is_weak] > ev.min_charge_kw - _ACCURACY_KW)
        profile = replace(profile, powers_kw=powers_kw)
        # Others may be leaning on this car, so it feeds on through a guard or a late plan.
        spare_kwh = 4 * self.guard * self._horizon.slot_h * ev.max_discharge_kw
        floor_kwh, ceiling_kwh = (
            min(ev.min_kwh - spare_kwh - energy_kwh, 0.0),
            max(ev.max_kwh - energy_kwh, 0.0),
        )
        return profile.within(self._gains_kwh(profile, position, math.inf), floor_kwh, ceiling_kwh)

    def _stop_at_target(self) -> None:
        """A power that allowed for a late start, or that is only the minimum, ends once the target is met."""
        ev, (begin, _, deadline), profile = self.ev, self._posed, self.profile
        gains_kwh = self._gains_kwh(profile, self._position, math.inf)
        wanted_kwh, drawing = ev.target_kwh - self.energy_kwh, np.flatnonzero(gains_kwh > 0)
        if not len(drawing) or (excess_kwh := gains_kwh.sum() - wanted_kwh) <= 0:
            return
        late_kwh = gain_kwh(ev, ev.max_charge_kw, self.delay * self._horizon.slot_h)
        is_late_start = deadline <= math.floor(begin) + 1 and excess_kwh <= 2 * late_kwh
        is_minimum = profile.powers_kw[drawing[-1]] <= ev.min_charge_kw + _ACCURACY_KW
        if (is_late_start or is_minimum) and gains_kwh.min() >= 0:
            self.profile = profile.within(gains_kwh, -math.inf, max(wanted_kwh, 0.0))

    def _gains_kwh(self, profile: Profile, start: float, end: float) -> Vector:
        hours = profile.lengths(start, end) * self._horizon.slot_h
        gains_kwh: Vector = gain_kwh(self.ev, profile.powers_kw, hours)
        return gains_kwh
