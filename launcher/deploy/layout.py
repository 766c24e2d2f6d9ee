"""Where things lie. The output folder, a container and a lab machine all have the same shape."""

AGENTS = "agents"  # holds a private folder for each member
ALLOW = "allow"
CONFIG = "agent.toml"
KEY = "agent.key"

ETC = "/etc/v2gmesh"  # stands for the output folder
STATE = "/var/lib/v2gmesh"
IMAGE_UID = 10001  # the Dockerfile's user, and its group


def home(name: str) -> str:
    return f"{AGENTS}/{name}"
