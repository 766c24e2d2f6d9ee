"""Compiling the agents' formulas into kernels, with a cache that follows their source."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.registry import cpu_target
from numba.extending import register_jitable

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def inlined(*formulas: Callable[..., Any]) -> str:
    """Let kernels call these functions. Returns a digest of their files.

    Numba's cache watches only a kernel's own file and what it closes over, so a kernel closes over this.
    """
    return _registered(formulas, forceinline=True)


def called(*formulas: Callable[..., Any]) -> str:
    """The same for long functions, which would take minutes to compile if they were inlined."""
    return _registered(formulas)


def _registered(formulas: Sequence[Callable[..., Any]], **options: bool) -> str:
    for formula in formulas:
        # Formulas allocate nothing, and counting references to their arrays would take a quarter of a step.
        register_jitable(error_model="numpy", _nrt=False, **options)(formula)
    files = sorted({__file__, *map(inspect.getfile, formulas)})
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


def load_compiler() -> None:
    """Do now the imports that numba would leave until a kernel's first call."""
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()


def compiled(kernel: Kernel) -> Kernel:
    try:
        return cast(Kernel, njit(cache=True, error_model="numpy", nogil=True)(kernel))
    except RuntimeError:  # there is nowhere to write a cache
        return cast(Kernel, njit(error_model="numpy", nogil=True)(kernel))
