"""Put names on the arrays, as the tables of a fit."""
