"""What a run leaves behind, whoever did the work: processes, the simulator or the central solver."""

from dataclasses import dataclass, field

from agents.model import Ev, Grid, Vector
from launcher.scenario.model import Event, Scenario


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """Samples of the iterates in one phase, a few hundred at most."""

    rounds: Vector  # counted from the phase's start
    total_kw: Vector  # the fleet's total, samples × slots
    wear: Vector  # Σ σ‖u‖², the second term of (6a)


@dataclass(frozen=True, slots=True, eq=False)
class Settlement:
    """Where a mesh came to rest, and what it took since it last did."""

    plans_kw: dict[str, Vector]  # every car that is present; one that is cut off has its fallback
    converged: bool
    rounds: int = 0
    messages: int = 0
    bytes: int = 0
    edges: tuple[tuple[str, str], ...] = ()
    trace: Trace | None = None
    cut_off: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True, eq=False)
class Phase:
    """The stretch from one event to the next."""

    event: Event | None  # None for the first phase
    evs: tuple[Ev, ...]
    grid: Grid
    settlement: Settlement
    seconds: float


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    scenario: Scenario
    command: str  # run, simulate, solve, replay or up
    method: str  # exact, blended or central
    phases: tuple[Phase, ...]
    warnings: tuple[str, ...] = field(default=())
