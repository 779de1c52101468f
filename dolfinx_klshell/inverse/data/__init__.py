"""What was measured, where it lies on the surface, and how noisy it is."""
