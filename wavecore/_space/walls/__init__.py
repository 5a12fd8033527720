"""Walls that differ by field, vary in time, or give an inflow. They become arithmetic in the end cells."""
