groups:
  - name: market
    rules:
      # A timestamp, since `increase` misses a jump that precedes a worker's first scrape.
      - alert: WatchedSymbolJumped
        expr: >
          avg by (symbol) (
            last_over_time(jumpwatch_watched_last_alert_change[5m])
            and time() - max_over_time(jumpwatch_watched_last_alert_timestamp_seconds[5m]) < 300
            unless last_over_time(jumpwatch_watched_last_alert_difference[5m])
          )
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $labels.symbol }} {{ if lt $value 0.0 }}fell{{ else }}rose{{ end }} by
            {{ $value | humanizePercentage | reReplaceAll "-" "" }}

      - alert: WatchedSymbolJumped
        expr: >
          avg by (symbol) (
            last_over_time(jumpwatch_watched_last_alert_difference[5m])
            and time() - max_over_time(jumpwatch_watched_last_alert_timestamp_seconds[5m]) < 300
          )
        labels: {severity: page, unit: price}
        annotations:
          summary: >-
            {{ $labels.symbol }} {{ if lt $value 0.0 }}fell{{ else }}rose{{ end }} by
            {{ $value | printf "%.4g" | reReplaceAll "^-" "" }}

      # A market event pages at the close. Its jumps are confirmed up to 8 bars later, and must not
      # page again; their count is for a shock that is spread over too many bars to give an event.
      # Symbols are counted at their recent most, since a restart hides some for a while.
      - alert: MarketWideBurst
        expr: >
          avg(
            last_over_time(jumpwatch_last_market_change[5m])
            and time() - max_over_time(jumpwatch_last_market_timestamp_seconds[5m]) < 300
          )
          or (
            sum(increase(jumpwatch_live_jumps_total[5m]))
              > clamp_min(0.1 * max_over_time(sum(jumpwatch_symbols)[15m:10s]), 10)
            unless time() - max(max_over_time(jumpwatch_last_market_timestamp_seconds[1d]))
              < 10 * max(jumpwatch_bar_interval_seconds) + 300
          )
        labels: {severity: page}
        annotations:
          summary: >-
            {{ if gt $value 10.0 }}More jumps in five minutes than a tenth of all symbols{{ else
            }}Many symbols jumped at once, by {{ $value | humanizePercentage }} at the median{{ end }}

  - name: notify
    rules:
      - alert: NotifyFailing
        expr: max by (target) (jumpwatch_notify_stuck_seconds) > 120 or up{job="jumpwatch-notify"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: Alerts are not reaching {{ or $labels.target "anyone, since the notifier is down" }}

      - alert: PeopleCannotHear
        expr: max by (cause) (jumpwatch_problems) > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: >-
            {{ if eq $labels.cause "symbols" }}A vendor gives no bars of some symbols{{ else
            if eq $labels.cause "bot" }}A Telegram bot gets no commands{{ else
            }}An address takes no messages{{ end }}; `jumpwatch status` says which, and why

      - alert: NotificationsDropped
        expr: >
          sum by (target) (
            increase(jumpwatch_notify_refused_total[15m]) + increase(jumpwatch_notify_lost_total[15m]) > 0
            or (jumpwatch_notify_refused_total + jumpwatch_notify_lost_total > 0
                and on (instance) time() - process_start_time_seconds < 900)
          )
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.target }} refused events, or fell behind the stream's cap"

  - name: pipeline
    rules:
      - alert: FeedSilent
        expr: >
          min by (calendar) (jumpwatch_calendar_silence_seconds >= 0)
            > on () group_left 2 * max(jumpwatch_bar_interval_seconds) + 120
          and max by (calendar) (jumpwatch_calendar_open) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No bars, though {{ $labels.calendar }} is open

      # It keeps firing while a dead worker's partitions move.
      - alert: FeedIncident
        expr: sum by (reason) (jumpwatch_open_incidents{muted="false", reason!~"halted|diverged"}) > 0
        for: 2m
        keep_firing_for: 2m
        labels: {severity: page}
        annotations:
          summary: >-
            {{ $value }} open as {{ $labels.reason }}; `jumpwatch status` names the symbols

      # These are often the market's doing, and most end within minutes.
      - alert: FeedIncident
        expr: sum by (reason) (jumpwatch_open_incidents{muted="false", reason=~"halted|diverged"}) > 0
        for: 15m
        keep_firing_for: 2m
        labels: {severity: ticket}
        annotations:
          summary: >-
            {{ $value }} open as {{ $labels.reason }}; `jumpwatch status` names the symbols

      - alert: FeedUnusable
        expr: max by (cause) (jumpwatch_feed_trouble) == 1
        for: 15s
        labels: {severity: page}
        annotations:
          summary: >-
            Most of the feed cannot be judged ({{ $labels.cause }}); `jumpwatch status` gives the remedy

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

      - alert: CalendarRunsOut
        expr: min by (calendar) (jumpwatch_calendar_known_until_timestamp_seconds) - time() < 30 * 86400
        labels: {severity: ticket}
        annotations:
          summary: "The holidays of {{ $labels.calendar }} run out; see --holidays"

      # A backlog is read before the first scrape, so a counter that begins above zero counts too.
      - alert: MessagesRejected
        expr: >
          sum by (reason) (
            increase(jumpwatch_rejected_messages_total{reason!="duplicate"}[10m]) > 0
            or (jumpwatch_rejected_messages_total{reason!="duplicate"} > 0
                and on (instance) time() - process_start_time_seconds < 600)
          )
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
