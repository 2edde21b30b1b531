"""Names to arrays and back, in named steps."""
