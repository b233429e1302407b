"""PostgreSQL, through pgmq."""
