"""Our end of PX4's uXRCE-DDS link, without sockets or DDS: enough to get its gyro and command its motors."""

__all__: list[str] = []
