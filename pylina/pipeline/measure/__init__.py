"""Phase I for every domain: which items are ordinal, which rows are careless, and the CFAs."""
