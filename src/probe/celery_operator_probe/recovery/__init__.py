"""No task ends in silence: what becomes of those whose worker dies, or that it does not know."""
