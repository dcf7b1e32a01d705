"""The grid as immutable arrays, questions about its graph, and the rules for plans."""
