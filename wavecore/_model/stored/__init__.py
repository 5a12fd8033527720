"""A model as data: model files, the data files that they name, and what a stored run holds."""
