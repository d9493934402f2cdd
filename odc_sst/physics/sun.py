"""The sun's position, within a few tenths of a degree."""

from datetime import datetime
from typing import Any

import numpy as np

_J2000_S = 946_728_000


def sun_elevation_deg(time: datetime, longitude: Any, latitude: Any) -> Any:
    days = (time.timestamp() - _J2000_S) / 86400
    anomaly = np.radians(357.529 + 0.98560028 * days)
    ecliptic = np.radians(280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly))
    tilt, north = np.radians(23.439), np.radians(latitude)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.4606 + 360.98564737 * days + longitude) - right_ascension
    height = np.sin(north) * np.sin(declination)
    return np.degrees(np.arcsin(height + np.cos(north) * np.cos(declination) * np.cos(hour_angle)))
