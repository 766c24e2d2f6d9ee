"""Waiting for a mesh on test hosts, which is judged by the files that its agents write."""

import csv
import json
import time
from dataclasses import replace

import numpy as np

from agents.config.fields import Table
from agents.config.tables import read_ev, read_grid, read_horizon
from agents.control.forecast import windowed
from agents.model import AGGREGATOR
from agents.runtime.control_socket import Gone, call
from launcher.reference.solver import solve
from tests import processes

PATIENCE_S = 90


def wait_for(condition, what):
    """Returns how many seconds it took."""
    began = time.monotonic()
    processes.wait_for(condition, PATIENCE_S, 0.1, what)
    return time.monotonic() - began


def status(state_dir):
    try:
        return call(state_dir, "status")
    except Gone:
        return {}


def setpoint(state_dir):
    path = state_dir / "setpoint.json"
    return json.loads(path.read_text()) if path.exists() else {}


def plan_kw(state_dir):
    with (state_dir / "plan.csv").open(encoding="utf-8", newline="") as file:
        return np.array([float(row["power_kw"]) for row in csv.DictReader(file)])


def wait_for_optimum(horizon, grid, evs, state_dirs, circuits=()):
    """Until each of `evs` has settled on a plan within 0.01 kW of the central one."""
    optimum_kw = solve(horizon, grid, evs, circuits=circuits)

    def is_there(ev):
        folder = state_dirs[ev.id]
        is_settled = setpoint(folder).get("state") == "settled" and (folder / "plan.csv").exists()
        return is_settled and np.abs(plan_kw(folder) - optimum_kw[ev.id]).max() <= 0.01

    return wait_for(lambda: all(map(is_there, evs)), f"the optimum of {len(evs)} cars")


def wait_for_live_optimum(state_dirs, holds=lambda statuses: True):
    """Until these agents, the aggregator among them, act on one plan that serves every car.

    A stretch of an optimum is the optimum between its two ends. So the whole slots to come, up to the first
    departure, must be within 0.01 kW of the central plan that joins the same energies.
    """
    statuses = {}

    def is_there():
        statuses.update({name: status(folder) for name, folder in state_dirs.items()})
        root = statuses[AGGREGATOR]
        return (
            all(own.get("released") and own["state"] == "settled" for own in statuses.values())
            and all(
                (own["epoch"], own["horizon"]) == (root["epoch"], root["horizon"])
                for own in statuses.values()
            )
            and holds(statuses)
            and _is_optimal(root, [own for own in statuses.values() if own is not root])
        )

    wait_for(is_there, f"the optimum of {len(state_dirs) - 1} cars")
    return statuses


def _is_optimal(root, cars):
    window = read_horizon(Table(root["horizon"], "horizon"), root["horizon"]["slots"], ("slots",))
    evs = [read_ev(Table(car["ev"], "ev"), window.timezone) for car in cars]
    plans_kw = np.array([car["plan_kw"] for car in cars])
    stored_kwh = np.array([[car["opening_kwh"]] for car in cars]) + plans_kw.cumsum(1) * window.slot_h
    end = int(min(window.position(ev.departure) for ev in evs))
    stretch = replace(window, start=window.instant(1), slots=end - 1)
    grid = windowed(read_grid(Table(root["grid"], "grid")), stretch, 0, window.start)
    joined = [
        replace(ev, initial_kwh=kwh[0], target_kwh=kwh[end - 1] - 1e-4)
        for ev, kwh in zip(evs, stored_kwh, strict=True)
    ]
    optimum_kw = solve(stretch, grid, joined)
    return (
        all(np.abs(optimum_kw[ev.id] - kw[1:end]).max() <= 0.01 for ev, kw in zip(evs, plans_kw, strict=True))
        and all(kwh[-1] > ev.target_kwh - 0.01 for ev, kwh in zip(evs, stored_kwh, strict=True))
        and abs(sum(car["setpoint_kw"] for car in cars) - root["setpoint_kw"]) <= 0.01
    )
