"""What is known about a method without sampling it."""
