groups:
  - name: market
    rules:
      # A timestamp, since `increase` misses a jump that precedes a worker's first scrape.
      - alert: WatchedSymbolJumped
        expr: time() - max by (symbol) (max_over_time(jumpwatch_watched_last_jump_timestamp_seconds[5m])) < 300
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.symbol }} jumped"

      - alert: MarketWideBurst
        expr: sum(increase(jumpwatch_live_jumps_total[5m])) > clamp_min(0.1 * sum(jumpwatch_symbols), 10)
        labels: {severity: page}
        annotations:
          summary: More jumps in five minutes than a tenth of all symbols

  - name: pipeline
    rules:
      - alert: FeedSilent
        expr: >
          min(jumpwatch_feed_silence_seconds) > 2 * max(jumpwatch_bar_interval_seconds) + 120
          and max(jumpwatch_market_open) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No bars, though the market is open

      - alert: LagGrowing
        expr: >
          sum(min_over_time(jumpwatch_lag_messages[2m])) > 10000
          and sum(deriv(jumpwatch_lag_messages[5m])) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: The workers are falling behind the feed

      # Discovery by DNS drops a dead replica instead of marking it down, hence the count.
      - alert: WorkerDown
        expr: >
          (sum(up{job="jumpwatch"}) or vector(0))
          < clamp_min(max_over_time((count(up{job="jumpwatch"}) or vector(0))[15m:1m]), 1)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: A worker is down

      - alert: WorkerNotReady
        expr: jumpwatch_ready == 0
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} is not detecting; its /readyz says why"

      - alert: MessagesRejected
        expr: sum by (reason) (increase(jumpwatch_rejected_messages_total{reason!="duplicate"}[10m])) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Messages were rejected as {{ $labels.reason }}"

      # Most of these happen as a worker starts, so a counter that begins above zero counts too.
      - alert: StateDamaged
        expr: >
          sum by (fault) (
            increase(jumpwatch_faults_total{fault!~"fenced|.*_unavailable"}[15m]) > 0
            or (jumpwatch_faults_total{fault!~"fenced|.*_unavailable"} > 0
                and on (instance) time() - process_start_time_seconds < 900)
          )
        labels: {severity: ticket}
        annotations:
          summary: "A worker met {{ $labels.fault }}"
