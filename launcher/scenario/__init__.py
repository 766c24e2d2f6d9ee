"""Scenarios: the data model, reading, writing and the graph."""
