"""Figures as Markdown tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

Figures: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Verdict:
    """A figure beside its baseline. The target is met when their ratio is at most `target`."""

    measure: str
    figure: float
    beside: str
    baseline: float
    target: float

    def cells(self) -> list[object]:
        ratio = self.figure / self.baseline
        outcome = "met" if ratio <= self.target else "missed"
        return [self.measure, self.figure, self.beside, self.baseline, ratio, self.target, outcome]


def verdict_table(verdicts: Iterable[Verdict]) -> str:
    header = ["measure", "figure", "beside", "its figure", "ratio", "at most", ""]
    return _table(header, [verdict.cells() for verdict in verdicts])


def figure_table(figures: Figures) -> str:
    """A row for each inner dict, or a single row if there is none."""
    rows = {name: row for name, row in figures.items() if isinstance(row, Mapping)} or {"": figures}
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    return _table(
        ["", *columns], [[name, *(row.get(key, "") for key in columns)] for name, row in rows.items()]
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _text(cell: object) -> str:
    if not isinstance(cell, int | float):
        return str(cell)
    return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
