"""Worked examples in Markdown, and the command that runs them."""
