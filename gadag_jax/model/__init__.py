"""A run that is ready to start: its settings, its rows and their moments."""
