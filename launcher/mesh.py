"""What the launcher may do to a mesh. Real processes and the simulator both offer it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from agents.model import Ev, Grid
from launcher.outcome import Settlement


@dataclass(frozen=True, slots=True)
class Progress:
    rounds: int  # in this phase
    residual_kw: float  # how far from rest the iterates are
    total_rounds: int | None = None  # known only under `blended`


OnProgress: TypeAlias = Callable[[Progress], None]


class Mesh(Protocol):
    """Changes take effect at once and keep every other agent's state: nobody restarts."""

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        """Add a car that links to `peers`."""

    def leave(self, ids: Sequence[str]) -> None:
        """Take cars out gracefully. The survivors mend the graph."""

    def kill(self, ids: Sequence[str]) -> None:
        """Take cars out with no goodbye."""

    def update(self, ev: Ev) -> None:
        """Hand a car that is present its new data."""

    def set_grid(self, grid: Grid) -> None:
        """Hand the aggregator its new data."""

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> Settlement:
        """Run until the agents have settled (`exact`), or up to algorithm time `until_s` (`blended`)."""
