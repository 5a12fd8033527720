"""Warnings before a run, each of one thing that the grid or the step would get wrong."""
