"""Files: tables and lists in, graphs and saved runs out."""
