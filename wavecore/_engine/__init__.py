"""The compiled stepper, started and driven from Python."""
