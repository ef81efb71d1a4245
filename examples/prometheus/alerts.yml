# Alert rules for Hookhold. Scrape each gateway, and fit the thresholds to your
# traffic. Test a change with: promtool test rules alerts_test.yml
#
# Counters are summed, because a sender may reach any gateway of a job. Gauges
# take the maximum, because gateways that share a spool report the same values.
groups:
  - name: hookhold
    rules:
      # A share, so that stray requests to a busy route do not count. On a quiet
      # route one is enough, since it may be the first under a new key.
      - alert: HookholdRejections
        expr: |
          sum by (job, route) (increase(hookhold_requests_total{result="rejected"}[15m]))
            > 0.1 * sum by (job, route) (increase(hookhold_requests_total[15m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the requests to {{ $labels.route }} fail verification. See `hookhold explain`."

      - alert: HookholdRefusals
        expr: sum by (job, route, result) (increase(hookhold_requests_total{result=~"too_large|busy|full|failed"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Requests to {{ $labels.route }} are not stored: {{ $labels.result }}. The sender may not try again."

      # A day suits a route that gets events daily. Leave out the others with route!="name".
      - alert: HookholdRouteSilent
        expr: |
          sum by (job, route) (increase(hookhold_requests_total{result=~"stored|skipped|duplicate|passthrough"}[1d])) == 0
            and on (job, route) hookhold_requests_total offset 1d
            and on (job, route) hookhold_requests_total
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.route }} has had no event for a day. Check the endpoint in the sender's dashboard."

      - alert: HookholdDestinationDown
        expr: max by (job, route, destination) (hookhold_destination_down) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.route }}/{{ $labels.destination }} is down, and its events wait. See `hookhold status`."

      # Also behind a pause, which is easily forgotten.
      - alert: HookholdBacklogOld
        expr: max by (job, route, destination) (hookhold_oldest_pending_seconds) > 15 * 60
        labels: {severity: warning}
        annotations:
          summary: "An event has waited {{ $value | humanizeDuration }} for {{ $labels.route }}/{{ $labels.destination }}."

      - alert: HookholdDeadEvents
        expr: max by (job, route, destination) (hookhold_dead) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.route }}/{{ $labels.destination }} has dead events. See `hookhold list --state dead`."

      # Near max_size, delivered events go before keep_delivered has passed. Only
      # when none is left are new events refused. A disk that is smaller than
      # max_size fills without this warning, so watch its free space too.
      - alert: HookholdSpaceLow
        expr: max by (job) (hookhold_spool_used_bytes / hookhold_spool_max_bytes) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The spool has reached {{ $value | humanizePercentage }} of max_size."

      - alert: HookholdSpoolFull
        expr: hookhold_spool_full == 1
        labels: {severity: critical}
        annotations:
          summary: "The spool or the disk of {{ $labels.instance }} is full, and new events get 503."

      - alert: HookholdSpoolDown
        expr: hookhold_spool_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The spool of {{ $labels.instance }} does not answer."

      # Without a gateway, none of the rules above can fire.
      - alert: HookholdGatewayDown
        expr: up{job="hookhold"} == 0 or absent(up{job="hookhold"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A gateway cannot be scraped. If it is down, webhooks are being lost."
