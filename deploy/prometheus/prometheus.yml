global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: jumpwatch
    # The name resolves to every replica of the detector.
    dns_sd_configs:
      - names: [detector]
        type: A
        port: 8000
        refresh_interval: 10s

  - job_name: jumpwatch-notify
    static_configs:
      - targets: ["notify:8100"]
