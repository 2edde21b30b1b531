"""What is computed from a finished fit: effects, fit measures, theories, new scores and resamples."""
