"""What was measured, and where it lies on the surface."""
