"""What did the user give? Tables, knowledge and arguments, checked before any long work."""
