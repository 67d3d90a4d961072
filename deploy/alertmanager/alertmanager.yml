route:
  receiver: tickets
  group_by: [alertname]
  group_wait: 6s  # One scrape, so that a market event can silence its symbols first.
  group_interval: 15s
  repeat_interval: 4h
  routes:
    - matchers: ['severity="page"']
      receiver: pager

# When the whole market jumps or the whole feed stops, one page says so.
inhibit_rules:
  - source_matchers: ['alertname="MarketWideBurst"']
    target_matchers: ['alertname="WatchedSymbolJumped"']
  - source_matchers: ['alertname="FeedSilent"']
    target_matchers: ['alertname="FeedIncident"', 'reason="silent"']

# Alerts show on Alertmanager's own page until these have somewhere to send them.
receivers:
  - name: tickets
  - name: pager
    # webhook_configs: [{url: "WEBHOOK_URL"}]
