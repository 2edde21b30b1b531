"""From the user's model and data to clean domains, with their rows in order."""
