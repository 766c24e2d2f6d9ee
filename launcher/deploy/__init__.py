"""From a scenario to the files that run it: configs and keys, and Compose, systemd and Kubernetes on top."""

from launcher.deploy.bundle import Outcome, deploy
from launcher.deploy.options import Options

__all__ = ["Options", "Outcome", "deploy"]
