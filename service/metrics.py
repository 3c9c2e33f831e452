"""The service's Prometheus metrics.

With several workers each one writes to files in PROMETHEUS_MULTIPROC_DIR, which `offbeat serve`
sets before it starts them. That mode has no `set_function` and cannot drop a label, so no label
here may hold a series name or anything else that a client chooses.
"""

from prometheus_client import Counter, Gauge, Histogram

from service.worker_slots import take_slot

take_slot()

_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)


def _counter(name: str, meaning: str, label: str, known: tuple[str, ...]) -> Counter:
    """A counter whose known labels start at 0, so that `rate()` sees their first rise."""
    counter = Counter(name, meaning, [label])
    for value in known:
        counter.labels(value)
    return counter


POINTS = _counter(
    "offbeat_points_total",
    "Points received, by what became of them.",
    "outcome",
    ("accepted", "duplicate", "late", "rejected", "skipped"),
)
ALARMS = _counter(
    "offbeat_alarms_total",
    "Alarms raised.",
    "kind",
    ("anomaly", "no_data", "stuck", "out_of_range"),
)
DETECTOR_SECONDS = Histogram(
    "offbeat_detector_duration_seconds", "Time to score one run of points.", buckets=_SECONDS
)

REDIS_SECONDS = Histogram(
    "offbeat_redis_duration_seconds", "Time of a call to Redis.", ["operation"], buckets=_SECONDS
)
REDIS_ERRORS = Counter("offbeat_redis_errors_total", "Calls to Redis that failed.")
REDIS_UNSAFE = Gauge(
    "offbeat_redis_unsafe",
    "1 while Redis is set up in a way that loses data.",
    ["cause"],
    multiprocess_mode="livemostrecent",
)
SERIES_ROOM = Gauge(
    "offbeat_series_room",
    "How many more series fit. At 0, new ones are refused.",
    multiprocess_mode="livemostrecent",
)
COMMIT_CONFLICTS = Counter(
    "offbeat_commit_conflicts_total", "Commits tried again because another process wrote first."
)
SNAPSHOTS_REBUILT = Counter(
    "offbeat_snapshots_rebuilt_total", "Damaged snapshots rebuilt from the stored points."
)
CACHE_BYTES = Gauge(
    "offbeat_cache_bytes", "Memory held by cached series.", multiprocess_mode="livesum"
)
CACHE_MISSES = Counter("offbeat_cache_misses_total", "Series loaded from Redis into the cache.")
HAND_OVERS = _counter(
    "offbeat_hand_overs_total",
    "Shares of requests that were given to the worker that owns their series.",
    "outcome",
    ("done", "taken_back"),
)
SHARING_WORKERS = Gauge(
    "offbeat_sharing_workers",
    "Workers of all replicas that a request is divided among.",
    multiprocess_mode="livemin",
)

NOTIFICATIONS = Counter(
    "offbeat_notifications_total",
    "Attempts to deliver a notification; for `abandoned`, alarms that are told only as a count.",
    ["receiver", "outcome"],
)
NOTIFICATIONS_WAITING = Gauge(
    "offbeat_notifications_waiting",
    "Notifications that a receiver has not taken yet.",
    ["receiver"],
    multiprocess_mode="livesum",
)

JOB_UP = Gauge(
    "offbeat_background_job_up",
    "0 from a job's failure in any worker until it runs steadily again.",
    ["name"],
    multiprocess_mode="livemin",
)
JOB_FAILURES = Counter(
    "offbeat_background_job_failures_total", "Times that a job was started again.", ["name"]
)

REQUEST_SECONDS = Histogram(
    "offbeat_request_duration_seconds",
    "Time to answer an HTTP request.",
    ["method", "route", "status"],
    buckets=_SECONDS,
)
REQUESTS_SHED = Counter("offbeat_requests_shed_total", "Requests refused because of overload.")
SUBSCRIBERS = Gauge(
    "offbeat_subscribers", "Open websockets.", ["stream"], multiprocess_mode="livesum"
)
SLOW_SUBSCRIBERS = Counter(
    "offbeat_slow_subscribers_total", "Websockets closed because they fell behind."
)

MQTT_CONNECTED = Gauge(
    "offbeat_mqtt_connected",
    "1 while subscribed to the MQTT broker, or standing by for another replica.",
    multiprocess_mode="livemax",
)
