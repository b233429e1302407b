"""Every private name of Celery, kombu, billiard and the drivers that the probe uses or patches.

worker.py, pools.py and brokers.py only declare them. docs/patches.md is generated from those three.
"""
