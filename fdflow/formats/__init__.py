"""What the problem files and plan files of both models share."""
