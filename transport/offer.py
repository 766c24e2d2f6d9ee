"""What one end of a link puts into one exchange."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Offer(NamedTuple):
    """A price, with where its sender stood when it made it. Both ends see the same two offers."""

    price: NDArray[np.float64]
    epoch: int  # rises, across the mesh, with every change of data or links
    hops: int  # links between the sender and the root
    first_slot: int = 0  # which slot price[0] belongs to, on a horizon that rolls
