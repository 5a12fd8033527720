"""Steps that solve with the Jacobian of the discrete equations."""
