"""What takes a rule through many steps of many runs."""
