"""The central solver dressed as a mesh, so that it walks through events as the agents do."""

from collections.abc import Sequence

from agents.model import Circuit, Ev, Grid, Horizon
from launcher.mesh import Mesh, OnProgress, PhaseResult
from launcher.reference.solver import solution


class CentralMesh(Mesh):
    def __init__(
        self,
        horizon: Horizon,
        grid: Grid,
        evs: Sequence[Ev],
        solver: str = "CLARABEL",
        circuits: Sequence[Circuit] = (),
    ) -> None:
        self._circuits = circuits
        self._horizon, self._grid, self._solver = horizon, grid, solver
        self._evs = {ev.id: ev for ev in evs}

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        self.update(ev)

    def leave(self, ids: Sequence[str]) -> None:
        for name in ids:
            del self._evs[name]

    def update(self, ev: Ev) -> None:
        self._evs[ev.id] = ev

    def set_grid(self, grid: Grid) -> None:
        self._grid = grid

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> PhaseResult:
        return solution(self._horizon, self._grid, list(self._evs.values()), self._solver, self._circuits)
