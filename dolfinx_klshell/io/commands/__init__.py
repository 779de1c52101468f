"""What the commands do. Each is collective, and returns the exit status."""
