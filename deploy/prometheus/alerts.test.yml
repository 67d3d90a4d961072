# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a watched symbol pages once, at the close, even for a jump before the first scrape
    interval: 1m
    input_series:
      - {series: 'jumpwatch_watched_last_alert_timestamp_seconds{symbol="SPY", instance="a"}', values: _x10 590x30}
      - {series: 'jumpwatch_watched_last_alert_change{symbol="SPY", instance="a"}', values: _x10 -0.032x30}
      - {series: 'jumpwatch_watched_last_jump_timestamp_seconds{symbol="SPY", instance="a"}', values: 0x25 1550x14}
      - {series: 'jumpwatch_watched_last_alert_timestamp_seconds{symbol="SPY", instance="b"}', values: 0x34 2090x5}
      - {series: 'jumpwatch_watched_last_alert_change{symbol="SPY", instance="b"}', values: 0x34 0.015x5}
      - {series: 'jumpwatch_watched_last_alert_timestamp_seconds{symbol="QQQ", instance="a"}', values: 0x40}
      - {series: 'jumpwatch_watched_last_alert_change{symbol="QQQ", instance="a"}', values: 0x40}
    alert_rule_test:
      - {alertname: WatchedSymbolJumped, eval_time: 9m}
      - alertname: WatchedSymbolJumped
        eval_time: 11m
        exp_alerts:
          - {exp_labels: {severity: page, symbol: SPY}, exp_annotations: {summary: SPY fell by 3.2%}}
      - {alertname: WatchedSymbolJumped, eval_time: 16m}
      - {alertname: WatchedSymbolJumped, eval_time: 27m}
      - alertname: WatchedSymbolJumped
        eval_time: 36m
        exp_alerts:
          - {exp_labels: {severity: page, symbol: SPY}, exp_annotations: {summary: SPY rose by 1.5%}}

  - name: a watched spread pages once, in its own units
    interval: 1m
    input_series:
      - {series: 'jumpwatch_watched_last_alert_timestamp_seconds{symbol="T10Y2Y"}', values: 0x9 590x30}
      - {series: 'jumpwatch_watched_last_alert_change{symbol="T10Y2Y"}', values: 0x9 -31x30}
      - {series: 'jumpwatch_watched_last_alert_difference{symbol="T10Y2Y"}', values: _x10 -0.31x30}
    alert_rule_test:
      - alertname: WatchedSymbolJumped
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: page, symbol: T10Y2Y, unit: price}
            exp_annotations: {summary: T10Y2Y fell by 0.31}

  - name: a market event pages at the close, and not again when its jumps are confirmed
    interval: 1m
    input_series:
      - {series: jumpwatch_symbols, values: 1000x40}
      - {series: jumpwatch_bar_interval_seconds, values: 120x40}
      - {series: jumpwatch_last_market_timestamp_seconds, values: 0x9 590x30}
      - {series: jumpwatch_last_market_change, values: 0x9 -0.041x30}
      - {series: jumpwatch_live_jumps_total, values: 0x25 400x14}
    alert_rule_test:
      - {alertname: MarketWideBurst, eval_time: 9m}
      - alertname: MarketWideBurst
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "Many symbols jumped at once, by -4.1% at the median"}
      - {alertname: MarketWideBurst, eval_time: 16m}
      - {alertname: MarketWideBurst, eval_time: 27m}

  - name: a target that keeps failing, one that refuses, and a notifier that is down
    interval: 1m
    input_series:
      - {series: 'jumpwatch_notify_stuck_seconds{target="desk"}', values: 0 30 0 0+60x6 0x20}
      - {series: 'jumpwatch_notify_refused_total{target="desk"}', values: 0x9 2x20}
      - {series: 'jumpwatch_notify_lost_total{target="desk"}', values: 0x30}
      - {series: 'up{job="jumpwatch-notify"}', values: 1x19 0x10}
    alert_rule_test:
      - {alertname: NotifyFailing, eval_time: 4m}
      - alertname: NotifyFailing
        eval_time: 8m
        exp_alerts:
          - {exp_labels: {severity: page, target: desk}, exp_annotations: {summary: Alerts are not reaching desk}}
      - alertname: NotifyFailing
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: page, job: jumpwatch-notify}
            exp_annotations: {summary: "Alerts are not reaching anyone, since the notifier is down"}
      - {alertname: NotificationsDropped, eval_time: 8m}
      - alertname: NotificationsDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: ticket, target: desk}
            exp_annotations: {summary: "desk refused events, or fell behind the stream's cap"}

  - name: a problem pages for as long as it lasts, whichever process has it
    interval: 1m
    input_series:
      - {series: 'jumpwatch_problems{cause="delivery", job="jumpwatch"}', values: 0x70}
      - {series: 'jumpwatch_problems{cause="delivery", job="jumpwatch-notify"}', values: 0x4 1x55 0x10}
      - {series: 'jumpwatch_problems{cause="symbols", job="jumpwatch"}', values: 0x62 2x7}
    alert_rule_test:
      - {alertname: PeopleCannotHear, eval_time: 4m}
      - alertname: PeopleCannotHear
        eval_time: 59m
        exp_alerts:
          - exp_labels: {severity: page, cause: delivery}
            exp_annotations: {summary: "An address takes no messages; `jumpwatch status` says which, and why"}
      - alertname: PeopleCannotHear
        eval_time: 66m
        exp_alerts:
          - exp_labels: {severity: page, cause: symbols}
            exp_annotations: {summary: "A vendor gives no bars of some symbols; `jumpwatch status` says which, and why"}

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
      - {series: 'jumpwatch_calendar_open{calendar="XNYS"}', values: 1x19 0x39 1x20}
      - {series: 'jumpwatch_calendar_silence_seconds{calendar="XNYS"}', values: 0+60x19 1200x39 30x20}
      - {series: 'jumpwatch_calendar_open{calendar="24/7"}', values: 1x80}
      - {series: 'jumpwatch_calendar_silence_seconds{calendar="24/7"}', values: 30x80}
    alert_rule_test:
      - {alertname: FeedSilent, eval_time: 5m}
      - alertname: FeedSilent
        eval_time: 10m
        exp_alerts:
          - {exp_labels: {severity: page, calendar: XNYS}, exp_annotations: {summary: "No bars, though XNYS is open"}}
      - {alertname: FeedSilent, eval_time: 40m}
      - {alertname: FeedSilent, eval_time: 70m}

  - name: a feed that cannot be judged
    interval: 1m
    input_series:
      - {series: 'jumpwatch_feed_trouble{cause="coarse_bars"}', values: 0 0 1 1 1 0 0}
    alert_rule_test:
      - {alertname: FeedUnusable, eval_time: 1m}
      - alertname: FeedUnusable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: page, cause: coarse_bars}
            exp_annotations: {summary: "Most of the feed cannot be judged (coarse_bars); `jumpwatch status` gives the remedy"}
      - {alertname: FeedUnusable, eval_time: 6m}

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

  - name: the usual trickle is no burst while a restart hides the symbols
    interval: 1m
    input_series:
      - {series: jumpwatch_symbols, values: 10000x9 0x2 10000x5}
      - {series: jumpwatch_live_jumps_total, values: 0+20x18}
    alert_rule_test:
      - {alertname: MarketWideBurst, eval_time: 11m}

  - name: messages that were rejected before the first scrape
    interval: 1m
    input_series:
      - {series: 'jumpwatch_rejected_messages_total{reason="bad_json", instance="a"}', values: 3x30}
      - {series: 'process_start_time_seconds{instance="a"}', values: 0x30}
    alert_rule_test:
      - alertname: MessagesRejected
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: ticket, reason: bad_json}
            exp_annotations: {summary: Messages were rejected as bad_json}
      - {alertname: MessagesRejected, eval_time: 20m}

  - name: a calendar comes within thirty days of its end
    interval: 1m
    input_series:
      - {series: 'jumpwatch_calendar_known_until_timestamp_seconds{calendar="XSHG"}', values: 2592300x20}
    alert_rule_test:
      - {alertname: CalendarRunsOut, eval_time: 2m}
      - alertname: CalendarRunsOut
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: ticket, calendar: XSHG}
            exp_annotations: {summary: The holidays of XSHG run out; see --holidays}

  - name: an incident pages once, though its worker dies and another takes it over
    interval: 1m
    input_series:
      - {series: 'jumpwatch_open_incidents{reason="frozen", muted="false", instance="a"}', values: 0x2 2x6 stale}
      - {series: 'jumpwatch_open_incidents{reason="frozen", muted="false", instance="b"}', values: 0x10 2x4 0x9}
      - {series: 'jumpwatch_open_incidents{reason="silent", muted="true", instance="b"}', values: 1x25}
    alert_rule_test:
      - {alertname: FeedIncident, eval_time: 4m}
      - alertname: FeedIncident
        eval_time: 5m
        exp_alerts: &frozen
          - exp_labels: {severity: page, reason: frozen}
            exp_annotations: {summary: 2 open as frozen; `jumpwatch status` names the symbols}
      - {alertname: FeedIncident, eval_time: 10m, exp_alerts: *frozen}
      - {alertname: FeedIncident, eval_time: 11m, exp_alerts: *frozen}
      - {alertname: FeedIncident, eval_time: 19m}

  - name: a halt pages nobody, and a long one makes a ticket
    interval: 1m
    input_series:
      - {series: 'jumpwatch_open_incidents{reason="halted", muted="false"}', values: 1x5 0x4 1x20}
    alert_rule_test:
      - {alertname: FeedIncident, eval_time: 5m}
      - {alertname: FeedIncident, eval_time: 25m}
      - alertname: FeedIncident
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: ticket, reason: halted}
            exp_annotations: {summary: 1 open as halted; `jumpwatch status` names the symbols}
