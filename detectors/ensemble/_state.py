"""One series' state: every stage's own record, in one piece of memory.

That lets one kernel call serve thousands of series. Snapshots store fields by name, so a field may
be added anywhere: it starts at 0 in a series that was stored before.
"""

from detectors._records import Record, Records, array
from detectors.ensemble._alarms.anomaly import Anomaly
from detectors.ensemble._alarms.episode import KINDS, Episode
from detectors.ensemble._alarms.rules import Runs
from detectors.ensemble._alarms.waveform import Baseline
from detectors.ensemble._decision.network import Decision
from detectors.ensemble._decision.ranking import Ranking
from detectors.ensemble._evidence.calibration import Channels
from detectors.ensemble._evidence.damp import Discord
from detectors.ensemble._evidence.gather import Evidence
from detectors.ensemble._evidence.profile import Profiles
from detectors.ensemble._evidence.stan import Ranges
from detectors.ensemble._expectation.calendar import Calendar
from detectors.ensemble._expectation.expected import Expectation
from detectors.ensemble._expectation.forecast import Forecast
from detectors.ensemble._options import Options
from detectors.ensemble._readings.cadence import Cadence
from detectors.ensemble._readings.counter import Counter
from detectors.ensemble._readings.history import History
from detectors.ensemble._readings.place import Place
from detectors.ensemble._readings.reading import Reading
from detectors.ensemble._readings.scale import Scale


class Model(Record):
    """What is learned, and is forgotten on retraining."""

    next_review: int
    suppressed_until: int  # a ready series that had to start learning again scores 0 until here
    window: int
    season: int
    reading: Reading
    history: History
    scale: Scale
    forecast: Forecast
    calendar: Calendar
    expectation: Expectation
    channels: Channels
    profiles: Profiles
    ranges: Ranges
    discord: Discord
    evidence: Evidence
    decision: Decision
    ranking: Ranking
    runs: Runs
    baseline: Baseline


class Fall(Record):
    """The latest point at which a counter's reading fell, and was no reset."""

    time: int
    reading: float
    expected: float


class State(Record):
    now: Place  # the next point's index, and the latest point's time
    learned: int
    is_ready: bool
    is_interrupted: bool  # the model was replaced under open episodes
    options: Options
    cadence: Cadence
    counter: Counter
    fall: Fall
    episodes: Records[Episode] = array(KINDS)  # the alarms
    anomaly: Anomaly
    model: Model
