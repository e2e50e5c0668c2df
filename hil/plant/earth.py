"""The place of the flight: map projection, atmosphere and magnetic field."""

import math
from functools import lru_cache

from pygeomag import GeoMag

from gacore import Vector
from hil.scenario.world import Origin

RADIUS = 6_371_000.0
"""PX4 draws its local frame on this sphere, so on any other figure its metres would not be ours."""
_GAUSS_PER_NANOTESLA = 1e-5


def to_geodetic(origin: Origin, position: Vector) -> tuple[float, float, float]:
    """Latitude, longitude (degrees) and altitude (m) by the azimuthal equidistant projection."""
    arc, bearing = math.hypot(position.x, position.y) / RADIUS, math.atan2(position.y, position.x)
    sine, cosine = math.sin(math.radians(origin.latitude)), math.cos(math.radians(origin.latitude))
    northward = math.sin(arc) * math.cos(bearing)
    latitude = math.asin(sine * math.cos(arc) + cosine * northward)
    turned = math.atan2(math.sin(arc) * math.sin(bearing), cosine * math.cos(arc) - sine * northward)
    longitude = (origin.longitude + math.degrees(turned) + 180.0) % 360.0 - 180.0
    return math.degrees(latitude), longitude, origin.altitude - position.z


def from_geodetic(origin: Origin, latitude: float, longitude: float, altitude: float) -> Vector:
    """The inverse of `to_geodetic`."""
    sine, cosine = math.sin(math.radians(origin.latitude)), math.cos(math.radians(origin.latitude))
    rise, turned = math.radians(latitude), math.radians(longitude - origin.longitude)
    north = cosine * math.sin(rise) - sine * math.cos(rise) * math.cos(turned)
    east = math.cos(rise) * math.sin(turned)
    up = sine * math.sin(rise) + cosine * math.cos(rise) * math.cos(turned)
    distance, bearing = RADIUS * math.atan2(math.hypot(north, east), up), math.atan2(east, north)
    return Vector(distance * math.cos(bearing), distance * math.sin(bearing), origin.altitude - altitude)


def atmosphere(altitude: float) -> tuple[float, float]:
    """Pressure (hPa) and temperature (degrees Celsius) in the standard troposphere."""
    kelvin = 288.15 - 0.0065 * min(altitude, 11_000.0)
    return 1013.25 * (kelvin / 288.15) ** 5.25588, kelvin - 273.15


@lru_cache(maxsize=4)
def magnetic_field(origin: Origin) -> Vector:
    """Gauss, NED, from the World Magnetic Model 2025."""
    model = GeoMag(coefficients_file="wmm/WMM_2025.COF")
    field = model.calculate(origin.latitude, origin.longitude, origin.altitude / 1000.0, origin.year)
    return Vector(field.x, field.y, field.z) * _GAUSS_PER_NANOTESLA
