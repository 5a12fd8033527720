"""A model's operators on a map."""
