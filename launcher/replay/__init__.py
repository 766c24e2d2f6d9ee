"""A day walked through with a receding horizon, on one warm mesh."""

from launcher.replay.walk import replay

__all__ = ["replay"]
