global:
  scrape_interval: 5s
  evaluation_interval: 5s

scrape_configs:
  - job_name: jumpwatch
    # The name resolves to every replica of the detector.
    dns_sd_configs:
      - names: [detector]
        type: A
        port: 8000
        refresh_interval: 10s
