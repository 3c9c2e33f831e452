"""One series' state: every stage's own record, in one piece of memory.

That lets one kernel call serve thousands of series. Snapshots store fields by name, so a field may
be added anywhere: it starts at 0 in a series that was stored before.
"""

from detectors._records import Record, Records, array
from detectors.ensemble._alarms.anomaly import Anomaly
from detectors.ensemble._alarms.departure import Departure
from detectors.ensemble._alarms.episode import KINDS, Episode
from detectors.ensemble._alarms.resets import Resets
from detectors.ensemble._alarms.rules import Runs
from detectors.ensemble._baseline.calendar import Calendar
from detectors.ensemble._baseline.forecast import Forecast
from detectors.ensemble._channels.calibration import Channels
from detectors.ensemble._channels.damp import Discord
from detectors.ensemble._channels.departures import Departures
from detectors.ensemble._channels.profile import Profiles
from detectors.ensemble._channels.stan import Ranges
from detectors.ensemble._fusion.peaks import Peaks
from detectors.ensemble._fusion.ranking import Ranking
from detectors.ensemble._fusion.votes import Votes
from detectors.ensemble._options import Options
from detectors.ensemble._readings.buckets import Buckets
from detectors.ensemble._readings.cadence import Cadence
from detectors.ensemble._readings.counter import Counter
from detectors.ensemble._readings.history import History
from detectors.ensemble._readings.place import Place
from detectors.ensemble._readings.scale import Scale


class Model(Record):
    """What is learned, and is forgotten on retraining."""

    next_review: int
    suppressed_until: int  # a ready series that had to start learning again scores 0 until here
    is_at_new_level: bool  # the open anomaly has reached values that the series never had
    window: int
    season: int
    history: History
    scale: Scale
    forecast: Forecast
    buckets: Buckets
    calendar: Calendar
    channels: Channels
    profiles: Profiles
    ranges: Ranges
    discord: Discord
    departures: Departures
    peaks: Peaks
    votes: Votes
    ranking: Ranking
    runs: Runs
    resets: Resets
    departure: Departure


class State(Record):
    now: Place  # the next point's index, and the latest point's time
    learned: int
    is_ready: bool
    is_interrupted: bool  # the model was replaced under open episodes
    options: Options
    cadence: Cadence
    counter: Counter
    episodes: Records[Episode] = array(KINDS)  # the alarms
    anomaly: Anomaly
    model: Model
