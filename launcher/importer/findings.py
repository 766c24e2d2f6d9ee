"""What the importer tells the user about one file: what it understood, what it assumed, which rows it doubts.

The first two also go into the scenario, so they never quote a cell, which could be a user's id.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True, order=True)
class Remark:
    line: int
    place: str  # "line 12" or "row 12", as the user's editor counts
    dropped: bool
    reason: str


@dataclass(slots=True)
class Findings:
    title: str
    understood: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def understand(self, fact: str) -> None:
        self.understood.append(fact)

    def assume(self, assumption: str, flag: str) -> None:
        if (text := f"{assumption} ({flag})") not in self.assumed:
            self.assumed.append(text)

    def absorb(self, other: "Findings") -> None:
        self.understood += other.understood
        self.assumed += other.assumed

    def lines(self, with_rows: bool) -> list[str]:
        lines = [self.title, *(f"  {fact}" for fact in self.understood)]
        lines += [f"  assumed: {assumption}" for assumption in self.assumed]
        if with_rows:
            for remark in sorted(set(self.remarks)):
                lines.append(
                    f"  {remark.place}: {'dropped' if remark.dropped else 'doubtful'}: {remark.reason}"
                )
        return [printable(line) for line in lines]


def printable(text: str) -> str:
    """`text` with nothing in it that could steer a terminal or end a comment."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(cell: str) -> str:
    cell = " ".join(cell.split())
    return f'"{printable(cell if len(cell) <= 70 else cell[:67] + "...")}"'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float) -> str:
    return f"{value:,.3f}".rstrip("0").rstrip(".")
