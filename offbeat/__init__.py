"""Find anomalies in arrays and DataFrames, and talk to a running Offbeat service."""

from importlib.metadata import version

from offbeat._client import Client
from offbeat._detect import Detection, detect
from service.alarms.models import Alarm, AlarmEvent
from service.client.sender import Sent
from service.errors import OffbeatError, UnavailableError

__all__ = [
    "Alarm",
    "AlarmEvent",
    "Client",
    "Detection",
    "OffbeatError",
    "Sent",
    "UnavailableError",
    "detect",
]
__version__ = version("offbeat")
