"""The shape that an outbreak takes in the plane."""
