"""The way into R."""
