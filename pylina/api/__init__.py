"""The public names. Each checks its arguments, calls the pipeline, and wraps the record that comes back."""
