"""Compiled code trusts the shape of its tuples, so what users make is checked here first."""

from typing import Any, TypeVar, cast

T = TypeVar("T")

_ADDED_FIELDS = {
    "angles",
    "delay",
    "hinges",
    "mounts",
    "rate_change",
    "right_tilt",
    "side_force",
    "tilt_error",
    "twist_tilt",
    "widest_sideways",
}
"""A plain sequence may end before these, as it did in a program written before they came."""


def conform(value: Any, template: T, name: str) -> T:
    """Rebuild nested sequences or arrays of numbers as named tuples of floats, shaped like `template`."""
    if template is None:
        return template
    if not isinstance(template, tuple):
        try:
            return cast(T, float(value))
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be a number, not {value!r}") from None
    kind: Any = type(template)
    fields = getattr(kind, "_fields", [str(index) for index in range(len(template))])
    if hasattr(value, "__len__") and 0 < len(value) < len(template):
        defaults = getattr(kind, "_field_defaults", {})
        if set(fields[len(value) :]) <= _ADDED_FIELDS.intersection(defaults):
            value = (*value, *(defaults[field] for field in fields[len(value) :]))
    if not hasattr(value, "__len__") or len(value) != len(template):
        raise TypeError(f"{name} must be a {kind.__name__}({', '.join(fields)}), not {value!r}")
    parts = zip(value, template, fields, strict=True)
    make = getattr(kind, "_make", tuple)
    return cast(T, make([conform(part, shape, f"{name}.{field}") for part, shape, field in parts]))
