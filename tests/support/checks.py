"""Assertions that hold for the stand-in and for PX4 alike."""

import numpy as np
from scipy.ndimage import median_filter

from hil.telemetry.phase import Phase


def assert_smooth_hand_overs(phases, motors, tilts):
    """The arrays have a row for each 4 ms."""
    given, returned = (
        np.flatnonzero(phases == Phase.LEAD_IN)[0],
        np.flatnonzero(phases == Phase.HANDING_BACK)[0],
    )
    for moment in (given, returned):
        around = motors[moment - 25 : moment + 50]
        print(f"largest step of a motor at a hand-over: {np.abs(np.diff(around, axis=0)).max():.4f}")
        # PX4's own first cycle can stand out for one sample, which is an eighth of the rotors' lag.
        assert np.abs(np.diff(median_filter(around, (3, 1)), axis=0)).max() < 0.04
    assert np.abs(tilts[returned:]).max() < 0.005
    assert tilts.max() > 0.7
