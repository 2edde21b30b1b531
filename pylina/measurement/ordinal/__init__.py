"""Items whose answers are cuts of a latent response `y* = λ f + e`, with normal e and a free density for f."""
