"""Files: cases, measurements, surfaces and results."""
