"""Events: sudden changes of the fields, at set times or when a condition turns true."""
