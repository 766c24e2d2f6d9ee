"""One agent: its data, the two methods and its process. Imports nothing heavy."""
