"""How many tasks may run at once, by what the container has to spare."""
