"""v2gmesh."""
