"""What one end of a link puts into one exchange."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

# How far the sender's price can be from the root's, and the kW of imbalance at and behind the sender that
# each of its nearer neighbours is to count. Either is infinite until it is known.
Bounds: TypeAlias = tuple[float, float]


class Mask(NamedTuple):
    """A secret flow that both ends add to their link, with opposite signs."""

    seed: bytes
    scale_kw: float
    length: int  # it covers this many of the last prices


class Offer(NamedTuple):
    """A price, with where its sender stood when it made it. Both ends see the same two offers."""

    price: NDArray[np.float64]
    epoch: int  # rises, across the mesh, with every change of data or links
    hops: int  # links between the sender and the root
    first_slot: int = 0  # which slot price[0] belongs to, on a horizon that rolls
    bounds: Bounds | None = None  # the first release has none
    is_spare: bool = False  # the sender finds this link slow, and can do without it
    mask: Mask | None = None
