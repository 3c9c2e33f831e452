"""Metrics about the monitoring itself, for which nobody wants to be woken."""

import re
from collections.abc import Mapping

_SERIES_GAUGES = re.compile("offbeat_series_(?:score|value|expected|low|high|firing|critical)")

HOUSEKEEPING = re.compile(
    r"ALERTS(?:_FOR_STATE)?|promhttp_.*|.*_(?:scrape|exporter)_collector_duration_seconds"
    r"|scrape_(?:duration_seconds|timeout_seconds|body_size_bytes|series_added|sample_limit"
    r"|samples_scraped|samples_post_metric_relabeling)"
)
# What a client library says of its own process. That matters unless the process is an exporter.
RUNTIME = re.compile(
    r"go_.*|process_(?:cpu_seconds_total|start_time_seconds|(?:open|max)_fds"
    r"|(?:resident|virtual)_memory_(?:max_)?bytes|network_(?:receive|transmit)_bytes_total)"
)
# The JMX exporter runs inside the application.
EXPORTERS_MARK = re.compile(r"(?!jmx_).*_(?:exporter_build_info|scrape_collector_success)")


def is_echo(metric: str, labels: Mapping[str, str]) -> bool:
    """Whether it came from /metrics/series, and so would go round again as a series of its own.

    What a rule records of those gauges is known once it has come back about itself.
    """
    return bool(_SERIES_GAUGES.fullmatch(metric)) or f"{metric}{{" in labels.get("series", "")
