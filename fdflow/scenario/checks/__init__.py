"""What a scenario was understood to be, and what is doubtful in it."""
