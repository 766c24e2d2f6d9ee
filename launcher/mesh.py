"""What the launcher may do to a mesh. Real processes and the simulator both offer it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeAlias, TypeVar

from agents.model import Ev, Grid, Vector

Sample = TypeVar("Sample")


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """Samples of the iterates in one phase, a few hundred at most."""

    rounds: Vector  # counted from the phase's start
    total_kw: Vector  # the fleet's total, samples × slots
    wear: Vector  # Σ σ‖u‖², the second term of (6a)


@dataclass(frozen=True, slots=True, eq=False)
class Iterate:
    """Where the aggregator and the cars stand after one round. Each has a row, the aggregator first."""

    ids: Sequence[str]
    prices: Vector  # flat, as on a link; NaN for an agent that has none
    powers_kw: Vector  # the aggregator's is the total that it allows the fleet


@dataclass(frozen=True, slots=True, eq=False)
class PhaseResult:
    """Where a mesh came to rest, and what it took since it last did."""

    plans_kw: dict[str, Vector]  # every car that is present; one that is cut off has its fallback
    converged: bool
    rounds: int = 0
    messages: int = 0
    bytes: int = 0
    edges: tuple[tuple[str, str], ...] = ()
    trace: Trace | None = None
    cut_off: frozenset[str] = frozenset()
    # The price in the aggregator's zone and in each circuit's, by id, as rows × slots.
    prices: dict[str, Vector] = field(default_factory=dict)
    iterates: Sequence[tuple[int, Iterate]] = ()  # by round, if a trace was asked for


@dataclass(frozen=True, slots=True)
class Progress:
    rounds: int  # in this phase
    residual_kw: float  # how far from rest the iterates are
    total_rounds: int | None = None  # known only under `blended`
    iterate: Callable[[], Iterate] | None = None  # a simulator's; call it at once, and keep what it gives


OnProgress: TypeAlias = Callable[[Progress], None]


class Thinned(Generic[Sample]):
    """Up to `most` samples, by round: all at first, then every second, every fourth, and so on."""

    def __init__(self, most: int) -> None:
        self._most, self._stride, self._offers = most, 1, 0
        self._kept: list[tuple[int, Sample]] = []
        self._passed: tuple[int, Callable[[], Sample]] | None = None

    def offer(self, at: int, take: Callable[[], Sample]) -> None:
        """`take` is called now, or by `ended` if this was the last offer, or never."""
        if len(self._kept) == self._most:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._passed = (at, take) if self._offers % self._stride else None
        if self._passed is None:
            self._kept.append((at, take()))
        self._offers += 1

    def ended(self) -> list[tuple[int, Sample]]:
        return [*self._kept, (self._passed[0], self._passed[1]())] if self._passed else self._kept


class Mesh(Protocol):
    """Changes take effect at once and keep every other agent's state: nobody restarts."""

    def join(self, ev: Ev, peers: Sequence[str]) -> None:
        """Add a car that links to `peers`."""

    def leave(self, ids: Sequence[str]) -> None:
        """Take cars out gracefully. The survivors mend the graph."""

    def kill(self, ids: Sequence[str]) -> None:
        """Take cars out with no goodbye. Where no time passes, that is the same as leaving."""
        self.leave(ids)

    def update(self, ev: Ev) -> None:
        """Hand a car that is present its new data."""

    def set_grid(self, grid: Grid) -> None:
        """Hand the aggregator its new data."""

    def settle(self, on_progress: OnProgress | None = None, until_s: float | None = None) -> PhaseResult:
        """Run until the agents have settled (`exact`), or up to algorithm time `until_s` (`blended`)."""
