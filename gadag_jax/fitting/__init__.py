"""The stages, composed into a fit, a path, rankings and intervals."""
