"""Events in a plan: their programs, and the gaps by which the core follows their conditions."""
