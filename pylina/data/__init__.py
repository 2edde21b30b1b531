"""Files and frames to clean numeric domains."""
