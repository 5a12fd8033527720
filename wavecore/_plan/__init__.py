"""The compiler: from a model's equations on a grid to the plan that the core runs."""
