"""What the caller gave: tables, knowledge and arguments, checked before any long work."""
