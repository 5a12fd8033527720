"""What the equations say without a simulation: equilibria, R0 and the linear speed."""
