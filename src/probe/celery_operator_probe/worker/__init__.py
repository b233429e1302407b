"""The list of features, and what joins them to a worker."""
