"""Graphs and rankings, and what can be asked of them."""
