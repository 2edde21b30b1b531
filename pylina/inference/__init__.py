"""How far a graph can be trusted: evidence, diagnostics, bootstrap and tuning."""
