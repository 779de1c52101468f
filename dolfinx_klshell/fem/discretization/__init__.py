"""The spline space: its cells, its dofs and its integration points."""
