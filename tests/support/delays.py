"""Where a flight fails for its link's delay, in direct mode and through PX4 alike."""

DELAYS_BORNE = [
    ("rose", "attitude_speed", 1.0, 0.3, 0.5),
    ("rose", "attitude_speed", 1.5, 0.16, 0.39),
    ("rose-rough", "position_speed", 1.0, 0.13, 0.25),
    ("rose-rough", "position_speed", 1.2, 0.06, 0.18),
]
"""A scenario, a gain with its value, the longest delay (s) that is flown, and the shortest that is not."""
