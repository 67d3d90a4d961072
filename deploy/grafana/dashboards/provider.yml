apiVersion: 1
providers:
  - name: jumpwatch
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
