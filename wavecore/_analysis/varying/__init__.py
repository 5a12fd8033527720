"""The tails of fronts in habitats that change: with the seasons, or behind a moving edge."""
