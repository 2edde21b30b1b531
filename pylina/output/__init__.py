"""Summaries, pictures, the report and exports."""
