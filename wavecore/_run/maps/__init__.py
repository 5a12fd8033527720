"""What a run needs on a map alone."""
