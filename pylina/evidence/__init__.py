"""How far a graph can be trusted: its links, its directions, and the checks of the assumptions."""
