"""Error bars, and what a fit says about its model."""
