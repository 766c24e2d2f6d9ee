"""Links between agents: wire format, membership, keys and faults. Knows nothing of EVs."""
