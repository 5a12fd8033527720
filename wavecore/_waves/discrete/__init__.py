"""What fronts need if time goes by generations, or space by the sites of a lattice."""
