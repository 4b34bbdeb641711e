"""Gene networks: the ``stacked`` ranking of the preset ``genes``, and the use of perturbed rows in any run."""
