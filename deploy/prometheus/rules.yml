# Tested by: promtool test rules rules_test.yml
groups:
  - name: offbeat-service
    rules:
      - alert: OffbeatDown
        expr: up{job="offbeat"} == 0 or absent(up{job="offbeat"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Offbeat does not answer, so nothing is being watched.

      - alert: OffbeatRedisDown
        expr: offbeat_redis_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Offbeat cannot reach Redis and is refusing points. /readyz gives the cause.

      - alert: OffbeatRedisUnsafe
        expr: offbeat_redis_unsafe == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Redis is set up in a way that loses data ({{ $labels.cause }}). The log has the fix.

      - alert: OffbeatFull
        expr: offbeat_series_room == 0 and on (instance) offbeat_redis_up == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: New series are refused. Delete some, or raise memory_megabytes or limits.series.

      - alert: OffbeatJobDown
        expr: offbeat_background_job_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The background job {{ $labels.name }} keeps failing. The log has the cause.

      - alert: OffbeatJobRestarting
        expr: increase(offbeat_background_job_failures_total[30m]) > 2 and offbeat_background_job_up == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The background job {{ $labels.name }} has failed several times. The log has the cause.

      - alert: OffbeatReloadFailed
        expr: offbeat_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The configuration was not reloaded, and the next start may fail. The log has the cause.

      - alert: OffbeatRequestsFailing
        expr: |
          sum by (instance) (rate(offbeat_request_duration_seconds_count{status=~"5.."}[5m]))
            / sum by (instance) (rate(offbeat_request_duration_seconds_count[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail. See /readyz and the log."

      - alert: OffbeatOverloaded
        expr: rate(offbeat_requests_shed_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Offbeat keeps shedding requests. Add workers or replicas.

      - alert: OffbeatPointsStopped
        expr: |
          sum(rate(offbeat_points_total{outcome="accepted"}[15m])) == 0
            and sum(increase(offbeat_points_total{outcome="accepted"}[1d])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: No point has been accepted for half an hour. Check the senders.

      - alert: OffbeatPointsNotScored
        expr: |
          sum(rate(offbeat_points_total{outcome=~"late|rejected"}[5m]))
            / sum(rate(offbeat_points_total{outcome=~"accepted|late|rejected"}[5m])) > 0.05
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of points are late or rejected. Check the senders' clocks and replies."

      - alert: OffbeatNotificationsStuck
        expr: |
          sum by (receiver) (offbeat_notifications_waiting) > 0
            unless sum by (receiver) (rate(offbeat_notifications_total{outcome="delivered"}[5m])) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: The receiver {{ $labels.receiver }} takes no notifications.

      - alert: OffbeatNotificationsLost
        expr: sum by (receiver) (increase(offbeat_notifications_total{outcome=~"refused|abandoned"}[30m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A notification to {{ $labels.receiver }} was refused or given up. See the log.

      # The gauge is also 0 where MQTT is not used.
      - alert: OffbeatMqttDisconnected
        expr: offbeat_mqtt_connected == 0 and max_over_time(offbeat_mqtt_connected[1d]) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Offbeat has lost its MQTT broker.

      - alert: OffbeatSnapshotsDamaged
        expr: increase(offbeat_snapshots_rebuilt_total[30m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A series' stored state was damaged, and was rebuilt from its points. Check Redis' disk.

  # For those who page from Prometheus alone. It knows nothing of Offbeat's silences and feedback,
  # and misses an alarm that is shorter than a scrape; an alertmanager receiver has neither fault.
  - name: offbeat-series
    rules:
      - alert: OffbeatSeriesFiring
        expr: max by (series) (offbeat_series_firing) > 0
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.series }} has an open alarm."
