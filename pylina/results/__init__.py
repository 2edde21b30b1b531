"""Plain frozen records. The pipeline writes them, and the output reads them."""
