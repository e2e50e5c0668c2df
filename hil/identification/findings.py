"""From a fit to the vehicle's numbers: each with an interval, or with the reason that there is none."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hil.identification.fit import DynamicsFit
from hil.identification.hover import Hover
from hil.identification.model import AXES, Values, hover_thrust_of_strongest
from hil.identification.streams import throttle_for_share
from hil.scenario import Vehicle

_DEVIATIONS = 2.2
"""For 95 %, from a scatter over a dozen windows."""
_LEAST_TRUST = 0.6
_EXCITE = "fly `excite` in calm air"
_ADD_PX4_LOG = "our log lacks what PX4's rate loop did; add PX4's own, with SDLOG_PROFILE at 25"
_TILT = "fly `excite` with --set tilt.angle_deg=12, and give its run folder"


class FoundValue(NamedTuple):
    """One of the vehicle's numbers."""

    label: str
    unit: str
    start: float
    fitted: float
    low: float
    high: float
    advice: str | None
    """What to do, if the logs do not determine it."""

    @property
    def value(self) -> float:
        return self.start if self.advice else self.fitted

    def interval(self) -> str:
        return f"not determined: {self.advice}" if self.advice else f"{self.low:.4g} to {self.high:.4g}"


Findings = dict[str, FoundValue]


def findings_of_hover(start: Vehicle, hover: Hover) -> Findings:
    """The hover throttle, the thrust that goes with it on the starting curve, and all else as it was."""
    rotors, advice = start.rotors, "it needs a fit of the dynamics"
    weight = hover_thrust_of_strongest(start)
    was = float(throttle_for_share(np.array(weight / max(rotors.max_thrusts())), rotors.curve))
    throttle = _ratio("hover throttle", "", was, math.log(hover.throttle), hover.half_width, None)
    most, least, utmost = (
        weight / _share(min(at, 1.0), rotors.curve) for at in (throttle.fitted, throttle.high, throttle.low)
    )
    kept = {
        "curve": ("thrust curve", "", rotors.curve),
        "lag": ("rotor lag", "s", rotors.lag),
        **{
            axis: (f"{axis} inertia", "kg m2", moment)
            for axis, moment in zip(AXES, start.inertia, strict=True)
        },
        "drag": ("drag", "N/(m/s)2", start.drag),
        **{f"centre_{way}": (f"centre of gravity, {way}", "m", 0.0) for way in ("forward", "right", "down")},
    }
    return {
        "hover_throttle": throttle,
        "max_thrust": FoundValue("most thrust", "N", max(rotors.max_thrusts()), most, least, utmost, None),
        **{key: _span(label, unit, value, value, 0.0, advice) for key, (label, unit, value) in kept.items()},
    }


def findings_of(fit: DynamicsFit, throttles_are_asked: bool = False) -> Findings:
    found = dict(_rotors(fit)) | dict(_inertia(fit)) | dict(_body(fit))
    if throttles_are_asked:
        # PX4's derivative term resists each turn as inertia would, and so would count as some.
        found |= {key: found[key]._replace(advice=_ADD_PX4_LOG) for key in (*AXES, "lag")}
    return found | dict(_servo(fit)) if fit.model.vehicle.servos() else found


def _half_width(fit: DynamicsFit, quantity: str | Callable[[Values], float], model_error: float) -> float:
    deviation = fit.deviation((lambda values: values[quantity]) if isinstance(quantity, str) else quantity)
    return math.hypot(_DEVIATIONS * deviation, model_error)


def _feedback_bias(trust: float) -> float:
    """The most that feedback of the unexplained part can move a gain, as a logarithm.

    Regressing the response on the command, and the command on the response, brackets the true gain.
    The two differ by the explained share.
    """
    return -math.log(min(max(trust, 1e-3), 1.0))


def _ratio(label: str, unit: str, start: float, log: float, half: float, advice: str | None) -> FoundValue:
    half = min(half, 20.0)
    return FoundValue(label, unit, start, math.exp(log), math.exp(log - half), math.exp(log + half), advice)


def _span(label: str, unit: str, start: float, value: float, half: float, advice: str | None) -> FoundValue:
    return FoundValue(label, unit, start, value, value - half, value + half, advice)


def _hover_throttle(fit: DynamicsFit, values: Values) -> float:
    bend = min(max(values["exponent"] - 1.0, 0.0), 1.0)
    return fit.model.throttle * float(throttle_for_share(np.exp([-values["thrust"]]), bend)[0])


def _share(throttle: float, curve: float) -> float:
    return throttle * (1.0 + curve * (throttle - 1.0))


def _rotors(fit: DynamicsFit) -> Iterator[tuple[str, FoundValue]]:
    model, values, rotors = fit.model, fit.values, fit.model.vehicle.rotors
    throttle = _hover_throttle(fit, values)
    # A battery's drain moves the hover by a few percent in one flight.
    half = _half_width(fit, lambda v: math.log(_hover_throttle(fit, v)), 0.025)
    start = float(throttle_for_share(np.array(model.hover_thrust / max(rotors.max_thrusts())), rotors.curve))
    advice = "hover for half a minute, clear of the ground" if half > 0.1 or throttle > 0.95 else None
    hover = _ratio("hover throttle", "", start, math.log(throttle), half, advice)
    yield "hover_throttle", hover

    def curve_at(exponent: float) -> float:
        bend = min(max(exponent - 1.0, 0.0), 1.0)
        return bend / (bend + (1.0 - bend) * model.throttle)

    exponent = values["exponent"]
    half = _half_width(fit, "exponent", 0.08) + exponent * _feedback_bias(fit.trust[2])
    low, high = curve_at(exponent - half), curve_at(exponent + half)
    advice = (
        f"{_EXCITE}, or climb and sink briskly" if high - low > 0.45 or fit.trust[2] < _LEAST_TRUST else None
    )
    if not advice and not 1.0 - half <= exponent <= 2.0 + half:
        advice = f"the thrust goes with throttle^{exponent:.2f}, which no curve from 0 to 1 gives"
    curve = FoundValue(
        "thrust curve", "", rotors.curve, curve_at(exponent), low, high, hover.advice or advice
    )
    yield "curve", curve

    # Full throttle is seldom flown, so this is the hover carried along the curve.
    low, high = (0.0, 1.0) if curve.advice else (low, high)
    most = [
        model.hover_thrust / _share(min(at, 1.0), bend)
        for at, bend in ((throttle, curve.value), (hover.high, low), (hover.low, high))
    ]
    yield (
        "max_thrust",
        FoundValue("most thrust", "N", max(rotors.max_thrusts()), most[0], most[1], most[2], hover.advice),
    )

    trust = max(fit.trust[2:5])
    half = _half_width(fit, "lag", math.hypot(0.2, 0.004 / math.exp(values["lag"]))) + _feedback_bias(trust)
    advice = _EXCITE if half > 0.45 or trust < _LEAST_TRUST else None
    yield "lag", _ratio("rotor lag", "s", rotors.lag, values["lag"], half, advice)


def _inertia(fit: DynamicsFit) -> Iterator[tuple[str, FoundValue]]:
    # A torque is only as well known as the slope of the thrust, which the vertical axis gives.
    slope = min(_feedback_bias(fit.trust[2]), 0.3)
    found: Findings = {}
    for axis, start, trust, model_error in zip(
        AXES, fit.model.vehicle.inertia, fit.trust[3:], (0.12, 0.12, 0.15), strict=True
    ):
        half = _half_width(fit, axis, math.hypot(model_error, slope)) + _feedback_bias(trust)
        advice = None
        if trust < _LEAST_TRUST or half > 0.4:
            advice = f"{_EXCITE}, or {axis} to and fro briskly while the throttle moves too"
        found[axis] = _ratio(f"{axis} inertia", "kg m2", start, fit.values[axis], half, advice)
    roll, pitch, yaw = found.values()
    possible = yaw.low <= roll.high + pitch.high and yaw.high >= max(
        roll.low - pitch.high, pitch.low - roll.high
    )
    if not (possible or roll.advice or pitch.advice or yaw.advice):
        ratio = (roll.fitted + pitch.fitted) / yaw.fitted
        advice = f"no body has {yaw.fitted:.3g}; a flat one needs {ratio:.2g} times rotors.reaction"
        found["yaw"] = yaw._replace(advice=advice)
    yield from found.items()


def _body(fit: DynamicsFit) -> Iterator[tuple[str, FoundValue]]:
    model, drag = fit.model, fit.values["drag"]
    half = _half_width(fit, "drag", 0.25 * drag)
    advice = "fly to and fro at 8 m/s or more, in calm air" if half > 0.6 * drag else None
    yield "drag", _span("drag", "N/(m/s)2", model.vehicle.drag, drag, half, advice)
    for way, trust, model_error, cure in (
        ("forward", fit.trust[4], 0.01, _EXCITE),
        ("right", fit.trust[3], 0.01, _EXCITE),
        ("down", fit.trust[4] if model.tilts else 0.0, 0.03, f"only a tilt shows it; {_TILT}"),
    ):
        name = f"centre_{way}"
        half = _half_width(fit, name, model_error)
        advice = cure if half > 0.1 or trust < _LEAST_TRUST else None
        yield (
            name,
            _span(
                f"centre of gravity, {way}", "m", 0.0, fit.values[name] * model.arm, half * model.arm, advice
            ),
        )


def _servo(fit: DynamicsFit) -> Iterator[tuple[str, FoundValue]]:
    start, values, tilt = fit.model.servo.frequency, fit.values, fit.fitted.tilt
    rows = (
        ("servo_frequency", "servo frequency", "rad/s", start),
        ("servo_gain", "servo gain", "", 1.0),
        ("servo_offset", "servo offset", "deg", 0.0),
    )
    moved = fit.model.tilts and np.ptp(tilt[fit.fitted.tilt_is_timed], axis=2).max(initial=0.0) > 0.05
    if not moved or fit.trust[0] < _LEAST_TRUST:
        yield from ((name, _span(label, unit, value, value, 0.0, _TILT)) for name, label, unit, value in rows)
        return
    bias = _feedback_bias(fit.trust[0])
    half = _half_width(fit, "servo_frequency", 0.3) + bias
    advice = "the steps were too slow to tell it; raise tilt.steepness, such as to 25" if half > 0.6 else None
    yield rows[0][0], _ratio(*rows[0][1:], values["servo_frequency"], half, advice)
    gain, half = values["servo_gain"], _half_width(fit, "servo_gain", 0.04) + bias
    advice = _TILT if half > 0.2 else None
    if not advice and gain < 0.5:
        advice = f"the rotors turn {gain:.2f} times as far as told; calibrate with `hil servo`"
    yield rows[1][0], _span(*rows[1][1:], gain, half, advice)
    offset, half = math.degrees(values["servo_offset"]), math.degrees(_half_width(fit, "servo_offset", 0.005))
    yield rows[2][0], _span(*rows[2][1:], offset, half, advice or (_TILT if half > 3.0 else None))
