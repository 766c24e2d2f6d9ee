"""plan.csv: one row for each car and slot."""

import re
from collections.abc import Sequence
from typing import TextIO

from agents.model import Vector

# A million cars, all rounded the same way, move the fleet's total by 0.0005 kW.
_DECIMALS = 9
_PLAIN = re.compile(r"\w[\w.-]*")


def write_plan(file: TextIO, ids: Sequence[str], labels: Sequence[str], power_kw: Vector) -> None:
    file.write("ev,start,power_kw\n")
    # One format operation for each car is several times faster than the csv module.
    rows = "".join(f"\0,{label},%.14g\n" for label in labels)
    for name, powers in zip(ids, power_kw.round(_DECIMALS) + 0.0, strict=True):  # adding 0 turns −0 into 0
        cell = name if _PLAIN.fullmatch(name) else '"' + name.replace('"', '""') + '"'
        file.write((rows % tuple(powers.tolist())).replace("\0", cell))
