"""A few waves of many people: the RI-CLPM, and its graph."""
