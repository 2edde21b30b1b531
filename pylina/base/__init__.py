"""What every floor uses: errors, limits, numerics, threads and types."""
