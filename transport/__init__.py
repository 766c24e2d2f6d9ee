"""Links between agents: wire format, membership, keys and faults. Knows nothing of EVs."""

import logging

# Only an agent's own process asks for its log. Agents in memory keep quiet.
logging.getLogger("v2gmesh").addHandler(logging.NullHandler())
