"""Telling a front from what stands behind it, and holding a tracked front against the rest of the run."""
