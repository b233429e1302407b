"""What differs between brokers. Each has a folder here, and a row in table.py."""
