"""Model syntax: lavaan text to a typed model, and back."""
