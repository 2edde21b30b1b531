"""Phase I: finding factors, fitting the CFA, and factor scores."""
