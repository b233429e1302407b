"""A transport of the app's own, which the probe cannot know."""

from kombu.transport import filesystem


class Transport(filesystem.Transport):
    driver_type = "homemade"
