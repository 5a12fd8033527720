"""Means over the cells of a map that an edge or a narrow peak cuts. All other cells keep a node's value."""
