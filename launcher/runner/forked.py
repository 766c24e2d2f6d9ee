"""Doing one piece of work on another core, where the caller can also do it itself."""

import os
import pickle
import select
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")


def beside(work: Callable[[], Value], meanwhile: Callable[[], object], patience_s: float) -> Value | None:
    """What `work` returns in a forked process, while this one does `meanwhile`.

    None if it fails, warns or is still busy `patience_s` after that, or if forking is not safe. The caller
    then does the work, so errors and progress are shown in one place.
    """
    if sys.platform != "linux" or threading.active_count() > 1:
        return None
    ours, theirs = os.pipe()
    with os.fdopen(ours, "rb") as answer:
        try:
            if (pid := os.fork()) == 0:
                answer.close()  # so that it cannot wait for ever on a parent that has gone
                _answer(work, theirs)
        except OSError:
            return None
        finally:
            os.close(theirs)
        try:
            meanwhile()
            has_begun = select.select([answer], [], [], patience_s)[0]
            value: Value | None = pickle.load(answer) if has_begun else None
        except (EOFError, pickle.UnpicklingError):
            value = None
        finally:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
    return value


def _answer(work: Callable[[], object], descriptor: int) -> None:
    try:
        warnings.simplefilter("error", UserWarning)
        with os.fdopen(descriptor, "wb") as pipe:
            pipe.write(pickle.dumps(work(), pickle.HIGHEST_PROTOCOL))
    finally:
        os._exit(0)
