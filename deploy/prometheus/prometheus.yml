global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: offbeat
    static_configs:
      - targets: [offbeat:8000]

  - job_name: offbeat-series
    metrics_path: /metrics/series
    static_configs:
      - targets: [offbeat:8000]
