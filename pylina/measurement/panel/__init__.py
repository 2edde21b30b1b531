"""Panels: the latent RI-CLPM of a wide table. Start at `fitting.fit_panel`; `records` has what goes in and out."""
