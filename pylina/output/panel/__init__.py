"""A panel's summary, methods paragraph and model for lavaan."""
