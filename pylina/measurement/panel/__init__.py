"""Panels: the latent RI-CLPM of a wide table. Start at `riclpm.fit_panel`; `records` has what goes in and out."""
