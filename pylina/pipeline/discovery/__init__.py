"""Find the factors of a table that comes without a model."""
