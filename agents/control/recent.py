"""Tables that hold only their newest entries, so that a long life takes no more memory."""

from collections.abc import Mapping
from typing import TypeVar

Entry = TypeVar("Entry")


def with_newest(table: Mapping[int, Entry], key: int, entry: Entry, most: int = 8) -> dict[int, Entry]:
    return dict([*table.items(), (key, entry)][-most:])
