# Each rule beside a healthy twin that must stay quiet.
rule_files: [rules.yml]

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="offbeat", instance="a"}', values: 1 1 0x5 }
      - { series: 'up{job="offbeat", instance="restarted"}', values: 1 1 1 0 1x4 }
      - { series: 'offbeat_redis_up{instance="a"}', values: 1 0x5 }
      - { series: 'offbeat_redis_up{instance="b"}', values: 1x6 }
    alert_rule_test:
      - { eval_time: 3m, alertname: OffbeatDown }
      - eval_time: 4m
        alertname: OffbeatDown
        exp_alerts:
          - exp_labels: { severity: critical, job: offbeat, instance: a }
            exp_annotations: &down { summary: "Offbeat does not answer, so nothing is being watched." }
      - eval_time: 2m
        alertname: OffbeatRedisDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: Offbeat cannot reach Redis and is refusing points. /readyz gives the cause.

  - interval: 1m
    input_series:
      - { series: 'offbeat_redis_up{instance="a"}', values: 1x6 }
      - { series: 'offbeat_redis_up{instance="b"}', values: 1x6 }
      - { series: 'offbeat_redis_up{instance="cut-off"}', values: 0x6 }
      - { series: 'offbeat_series_room{instance="a"}', values: 0x6 }
      - { series: 'offbeat_series_room{instance="b"}', values: 9x6 }
      - { series: 'offbeat_series_room{instance="cut-off"}', values: 0x6 }
      - { series: 'offbeat_redis_unsafe{cause="eviction"}', values: 1x6 }
      - { series: 'offbeat_redis_unsafe{cause="no_persistence"}', values: 0x6 }
    alert_rule_test:
      - eval_time: 6m
        alertname: OffbeatFull
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: New series are refused. Delete some, or raise memory_megabytes or limits.series.
      - eval_time: 6m
        alertname: OffbeatRedisUnsafe
        exp_alerts:
          - exp_labels: { severity: warning, cause: eviction }
            exp_annotations:
              summary: Redis is set up in a way that loses data (eviction). The log has the fix.

  - name: Offbeat is not even scraped
    interval: 1m
    alert_rule_test:
      - eval_time: 2m
        alertname: OffbeatDown
        exp_alerts: [{ exp_labels: { severity: critical, job: offbeat }, exp_annotations: *down }]

  - interval: 1m
    input_series:
      - { series: 'offbeat_request_duration_seconds_count{instance="a", status="200"}', values: 0+90x20 }
      - { series: 'offbeat_request_duration_seconds_count{instance="a", status="503"}', values: 0+10x20 }
      - { series: 'offbeat_request_duration_seconds_count{instance="b", status="422"}', values: 0+99x20 }
      - { series: 'offbeat_request_duration_seconds_count{instance="b", status="503"}', values: 0+1x20 }
      - { series: 'offbeat_requests_shed_total{instance="a"}', values: 0+10x20 }
      - { series: 'offbeat_requests_shed_total{instance="one-burst"}', values: 0x11 500x8 }
    alert_rule_test:
      - eval_time: 15m
        alertname: OffbeatRequestsFailing
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: 10% of requests fail. See /readyz and the log. }
      - eval_time: 15m
        alertname: OffbeatOverloaded
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: Offbeat keeps shedding requests. Add workers or replicas. }

  - interval: 1m
    input_series:
      - { series: 'offbeat_points_total{outcome="accepted"}', values: 0+80x20 1600x40 }
      - { series: 'offbeat_points_total{outcome="late"}', values: 0+20x20 400x40 }
    alert_rule_test:
      - eval_time: 20m
        alertname: OffbeatPointsNotScored
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 20% of points are late or rejected. Check the senders' clocks and replies.
      - { eval_time: 45m, alertname: OffbeatPointsStopped }
      - eval_time: 55m
        alertname: OffbeatPointsStopped
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: No point has been accepted for half an hour. Check the senders. }

  - name: A service that has had only resent points
    interval: 1m
    input_series:
      - { series: 'offbeat_points_total{outcome="accepted"}', values: 0x60 }
      - { series: 'offbeat_points_total{outcome="late"}', values: 0x60 }
      - { series: 'offbeat_points_total{outcome="duplicate"}', values: 0+50x60 }
    alert_rule_test:
      - { eval_time: 55m, alertname: OffbeatPointsStopped }
      - { eval_time: 55m, alertname: OffbeatPointsNotScored }

  - interval: 1m
    input_series:
      - { series: 'offbeat_notifications_waiting{receiver="team"}', values: 3x20 }
      - { series: 'offbeat_notifications_total{receiver="team", outcome="delivered"}', values: 7x20 }
      - { series: 'offbeat_notifications_total{receiver="team", outcome="abandoned"}', values: 0x10 1x9 }
      - { series: 'offbeat_notifications_waiting{receiver="busy"}', values: 3x20 }
      - { series: 'offbeat_notifications_total{receiver="busy", outcome="delivered"}', values: 0+5x20 }
      - { series: 'offbeat_notifications_total{receiver="busy", outcome="failed"}', values: 0+1x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: OffbeatNotificationsStuck
        exp_alerts:
          - exp_labels: { severity: critical, receiver: team }
            exp_annotations: { summary: The receiver team takes no notifications. }
      - eval_time: 15m
        alertname: OffbeatNotificationsLost
        exp_alerts:
          - exp_labels: { severity: warning, receiver: team }
            exp_annotations: { summary: A notification to team was refused or given up. See the log. }

  - interval: 1m
    input_series:
      - { series: 'offbeat_mqtt_connected{instance="a"}', values: 1 1 0x10 }
      - { series: 'offbeat_mqtt_connected{instance="without-mqtt"}', values: 0x12 }
      - { series: 'offbeat_snapshots_rebuilt_total{instance="a"}', values: 0x5 1x6 }
      - { series: 'offbeat_snapshots_rebuilt_total{instance="long-ago"}', values: 4x12 }
      - { series: 'offbeat_series_firing{series="boiler", instance="a"}', values: 0x8 1x3 }
      - { series: 'offbeat_series_firing{series="boiler", instance="b"}', values: 0x8 1x3 }
      - { series: 'offbeat_series_firing{series="pump", instance="a"}', values: 1x5 0x6 }
    alert_rule_test:
      - eval_time: 10m
        alertname: OffbeatMqttDisconnected
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: Offbeat has lost its MQTT broker. }
      - eval_time: 10m
        alertname: OffbeatSnapshotsDamaged
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: A series' stored state was damaged, and was rebuilt from its points. Check Redis' disk.
      - eval_time: 10m
        alertname: OffbeatSeriesFiring
        exp_alerts:
          - exp_labels: { severity: info, series: boiler }
            exp_annotations: { summary: boiler has an open alarm. }

  - interval: 1m
    input_series:
      - { series: 'offbeat_background_job_up{name="notify:team"}', values: 1x5 0x5 }
      - { series: 'offbeat_background_job_failures_total{name="notify:team"}', values: 0x5 6+6x5 }
      - { series: 'offbeat_background_job_up{name="mqtt"}', values: 1x11 }
      - { series: 'offbeat_background_job_failures_total{name="mqtt"}', values: 0+1x11 }
      - { series: 'offbeat_background_job_up{name="once"}', values: 1x7 0 1x2 }
      - { series: 'offbeat_background_job_failures_total{name="once"}', values: 0x7 1x3 }
      - { series: 'offbeat_reload_failed{instance="a"}', values: 0x2 1x8 }
      - { series: 'offbeat_reload_failed{instance="b"}', values: 0x2 1x2 0x5 }
    alert_rule_test:
      - eval_time: 10m
        alertname: OffbeatReloadFailed
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: The configuration was not reloaded, and the next start may fail. The log has the cause.
      - eval_time: 10m
        alertname: OffbeatJobDown
        exp_alerts:
          - exp_labels: { severity: critical, name: "notify:team" }
            exp_annotations:
              summary: The background job notify:team keeps failing. The log has the cause.
      - eval_time: 10m
        alertname: OffbeatJobRestarting
        exp_alerts:
          - exp_labels: { severity: warning, name: mqtt }
            exp_annotations:
              summary: The background job mqtt has failed several times. The log has the cause.
