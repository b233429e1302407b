"""Apache ZooKeeper."""
