"""Everything around the agents: scenarios, clusters, the simulator, reports and the command line."""
