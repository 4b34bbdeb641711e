"""What earlier releases stored, upgraded once as it is opened."""
