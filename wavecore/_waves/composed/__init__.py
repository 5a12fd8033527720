"""Speeds that theory composes from those of simpler fronts, and the runs that confirm them."""
