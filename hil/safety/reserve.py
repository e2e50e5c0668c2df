"""Whether a hover leaves every rotor room to steer. The margins are linear, and cannot tell."""

from collections.abc import Sequence

from gacore.airframe_model import AirframeModel
from gacore.geometry import has_free_hinges
from hil.safety.checks import Check, Grade
from hil.safety.poses import Pose, hover_in

_MOST_SHARE = 2.0 / 3.0
"""Of a rotor's full thrust. It is the usual least ratio of thrust to weight, 1.5, for each rotor."""
_LEAST_SHARE = 0.6
"""Of the rotors' mean thrust. A lighter rotor stops before the others have made much torque."""


def reserve_check(airframe: AirframeModel, poses: Sequence[Pose]) -> Check:
    """A warning for the first of these poses in which a rotor hovers near an end of its range."""
    rotors = airframe.geometry.rotors
    most = 0.0
    for pose in sorted(poses, key=lambda pose: pose.size):
        shares = [
            abs(thrust) / rotor.most_thrust
            for rotor, thrust in zip(rotors, hover_in(airframe, pose).order.thrusts, strict=True)
        ]
        where = f"in a hover at a tilt of {pose}"
        less_tilt = ", or tilt less" if pose.size else ""
        most = max(most, max(shares))
        if most > _MOST_SHARE:
            found = f"{where} rotor {shares.index(max(shares)) + 1} needs {most:.0%} of its thrust"
            cure = f"lighten the vehicle{less_tilt}"
            return Check("reserve", Grade.WARNING, f"{found}, so a gust can saturate it", cure)
        least = min(shares) * len(shares) / sum(shares)
        can_stop = rotors[shares.index(min(shares))].least_thrust == 0.0
        # Among free hinges a rotor with little to give is usual, and the others steer.
        if least < _LEAST_SHARE and can_stop and not has_free_hinges(airframe.geometry):
            found = f"{where} rotor {shares.index(min(shares)) + 1} gives {least:.0%} of the mean thrust"
            cure = f"move the centre of gravity toward it{less_tilt}"
            return Check("reserve", Grade.WARNING, f"{found}, so a gust can stop it", cure)
    return Check("reserve", Grade.OK, f"a hover needs at most {most:.0%} of a rotor's thrust")
