"""One function over many values of a model's parameters."""
