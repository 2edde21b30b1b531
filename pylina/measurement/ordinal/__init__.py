"""Items whose answers are cuts of a hidden response `y* = λ f + e`, with normal e and a free density for f."""
