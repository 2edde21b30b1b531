"""Phase II for the named factors: from the CFAs to one graph, with its effects and verdicts."""
