"""Pictures of a run on a map."""
