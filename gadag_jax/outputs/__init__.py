"""What comes out? Graphs and rankings, and what can be asked of them."""
