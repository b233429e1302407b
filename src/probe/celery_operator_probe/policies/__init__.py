"""One small rule in each file. worker/features.py has the order in which they are asked."""
