"""Simulations, their results and their files."""
