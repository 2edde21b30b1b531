"""Data with a known graph, for `pylina.simulate`."""
