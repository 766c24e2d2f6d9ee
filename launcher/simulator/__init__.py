"""A whole mesh in one process, compiled from the source that the agents run."""
