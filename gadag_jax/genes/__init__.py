"""Gene networks: the stacked ranking, and what perturbations add to a run."""
