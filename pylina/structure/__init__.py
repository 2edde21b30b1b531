"""Phase II: the graph among the factors. This package sees arrays only."""
