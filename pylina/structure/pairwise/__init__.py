"""Rival densities for the two ends of one edge, fitted through the measurement error."""
