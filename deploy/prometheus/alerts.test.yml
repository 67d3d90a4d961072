# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a watched symbol pages once for its jump, even one before the first scrape
    interval: 1m
    input_series:
      - {series: 'jumpwatch_watched_last_jump_timestamp_seconds{symbol="SPY", instance="a"}', values: _x10 590x20}
      - {series: 'jumpwatch_watched_last_jump_timestamp_seconds{symbol="SPY", instance="b"}', values: 0x30}
      - {series: 'jumpwatch_watched_last_jump_timestamp_seconds{symbol="QQQ", instance="a"}', values: 0x30}
    alert_rule_test:
      - {alertname: WatchedSymbolJumped, eval_time: 9m}
      - alertname: WatchedSymbolJumped
        eval_time: 11m
        exp_alerts:
          - {exp_labels: {severity: page, symbol: SPY}, exp_annotations: {summary: SPY jumped}}
      - {alertname: WatchedSymbolJumped, eval_time: 16m}

  - name: a burst pages, and neither the usual trickle nor a backlog does
    interval: 1m
    input_series:
      - {series: jumpwatch_symbols, values: 1000x30}
      - {series: jumpwatch_live_jumps_total, values: 0+2x19 400x10}
      - {series: 'jumpwatch_events_total{kind="jump", status="confirmed"}', values: 0+5000x30}
    alert_rule_test:
      - {alertname: MarketWideBurst, eval_time: 15m}
      - alertname: MarketWideBurst
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: More jumps in five minutes than a tenth of all symbols}

  - name: silence pages while the market is open, and neither at the weekend nor after it
    interval: 1m
    input_series:
      - {series: jumpwatch_bar_interval_seconds, values: 120x80}
      - {series: jumpwatch_market_open, values: 1x19 0x39 1x20}
      - {series: jumpwatch_feed_silence_seconds, values: 0+60x19 1200x39 30x20}
    alert_rule_test:
      - {alertname: FeedSilent, eval_time: 5m}
      - alertname: FeedSilent
        eval_time: 10m
        exp_alerts:
          - {exp_labels: {severity: page}, exp_annotations: {summary: "No bars, though the market is open"}}
      - {alertname: FeedSilent, eval_time: 40m}
      - {alertname: FeedSilent, eval_time: 70m}

  - name: lag pages while it grows, and not while a backlog shrinks
    interval: 1m
    input_series:
      - {series: jumpwatch_lag_messages, values: 0+20000x19 380000-10000x20}
    alert_rule_test:
      - alertname: LagGrowing
        eval_time: 15m
        exp_alerts:
          - {exp_labels: {severity: page}, exp_annotations: {summary: The workers are falling behind the feed}}
      - {alertname: LagGrowing, eval_time: 35m}

  - name: a worker that fails its scrapes, and one that drops out of discovery
    interval: 1m
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x9 0x4 1x45}
      - {series: 'up{job="jumpwatch", instance="b"}', values: 1x29 stale}
    alert_rule_test:
      - {alertname: WorkerDown, eval_time: 9m}
      - alertname: WorkerDown
        eval_time: 13m
        exp_alerts: &down
          - {exp_labels: {severity: page}, exp_annotations: {summary: A worker is down}}
      - {alertname: WorkerDown, eval_time: 25m}
      - {alertname: WorkerDown, eval_time: 34m, exp_alerts: *down}
      - {alertname: WorkerDown, eval_time: 55m}

  - name: no worker at all
    alert_rule_test:
      - {alertname: WorkerDown, eval_time: 30m, exp_alerts: *down}

  - name: a worker that stays unready
    interval: 1m
    input_series:
      - {series: 'jumpwatch_ready{instance="a"}', values: 1 0 1 1 0x10}
    alert_rule_test:
      - {alertname: WorkerNotReady, eval_time: 5m}
      - alertname: WorkerNotReady
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: page, instance: a}
            exp_annotations: {summary: a is not detecting; its /readyz says why}

  - name: rejected messages, but not harmless repeats
    interval: 1m
    input_series:
      - {series: 'jumpwatch_rejected_messages_total{reason="bad_json"}', values: 0x9 3x20}
      - {series: 'jumpwatch_rejected_messages_total{reason="duplicate"}', values: 0+9x30}
    alert_rule_test:
      - {alertname: MessagesRejected, eval_time: 8m}
      - alertname: MessagesRejected
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: ticket, reason: bad_json}
            exp_annotations: {summary: Messages were rejected as bad_json}

  - name: damage that a worker met before its first scrape
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{instance="a"}', values: 0x30}
      - {series: 'jumpwatch_faults_total{instance="a", fault="offset_expired"}', values: 1x30}
      - {series: 'jumpwatch_faults_total{instance="a", fault="fenced"}', values: 0+1x30}
    alert_rule_test:
      - alertname: StateDamaged
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: ticket, fault: offset_expired}
            exp_annotations: {summary: A worker met offset_expired}
      - {alertname: StateDamaged, eval_time: 20m}
