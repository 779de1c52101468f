"""Pictures and report.html. They are drawn with NumPy, Pillow and SVG, in less time than matplotlib loads."""
