rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a wrong key alerts, and a stray request among good ones does not
    interval: 1m
    input_series:
      - {series: 'hookhold_requests_total{route="listo",result="stored"}', values: 0+10x20 200x20}
      - {series: 'hookhold_requests_total{route="listo",result="rejected"}', values: 0x10 1x9 1+10x20}
    alert_rule_test:
      - {alertname: HookholdRejections, eval_time: 20m}
      - alertname: HookholdRejections
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, route: listo}
            exp_annotations: {summary: "Over a tenth of the requests to listo fail verification. See `hookhold explain`."}

  - name: one request that is not stored alerts for a while
    interval: 1m
    input_series:
      - {series: 'hookhold_requests_total{route="listo",result="stored"}', values: 0+10x30}
      - {series: 'hookhold_requests_total{route="listo",result="too_large"}', values: 0x5 1x25}
    alert_rule_test:
      - {alertname: HookholdRefusals, eval_time: 5m}
      - alertname: HookholdRefusals
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, route: listo, result: too_large}
            exp_annotations: {summary: "Requests to listo are not stored: too_large. The sender may not try again."}
      - {alertname: HookholdRefusals, eval_time: 25m}

  - name: a route is silent after a day, unless it is new, removed, or heard by another gateway
    interval: 5m
    input_series:
      - {series: 'hookhold_requests_total{route="silent",result="stored"}', values: 0+1x12 12x300}
      - {series: 'hookhold_requests_total{route="silent",result="rejected"}', values: 0+1x313}
      - {series: 'hookhold_requests_total{route="new",result="stored"}', values: _x200 0x113}
      - {series: 'hookhold_requests_total{route="removed",result="stored"}', values: 0x100 stale}
      - {series: 'hookhold_requests_total{route="shared",result="stored",instance="a"}', values: 0x313}
      - {series: 'hookhold_requests_total{route="shared",result="stored",instance="b"}', values: 0+1x313}
    alert_rule_test:
      - {alertname: HookholdRouteSilent, eval_time: 24h30m}
      - alertname: HookholdRouteSilent
        eval_time: 25h10m
        exp_alerts:
          - exp_labels: {severity: warning, route: silent}
            exp_annotations: {summary: "silent has had no event for a day. Check the endpoint in the sender's dashboard."}

  - name: an outage alerts, and a deploy does not
    interval: 1m
    input_series:
      - {series: 'hookhold_destination_down{route="listo",destination="default"}', values: 1x2 0x6 1x20}
    alert_rule_test:
      - {alertname: HookholdDestinationDown, eval_time: 2m}
      - alertname: HookholdDestinationDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, route: listo, destination: default}
            exp_annotations: {summary: "listo/default is down, and its events wait. See `hookhold status`."}

  - name: a backlog grows old, and then an event dies
    interval: 1m
    input_series:
      - {series: 'hookhold_oldest_pending_seconds{route="listo",destination="default"}', values: 0+60x20 0}
      - {series: 'hookhold_dead{route="listo",destination="default"}', values: 0x20 1}
    alert_rule_test:
      - {alertname: HookholdBacklogOld, eval_time: 15m}
      - alertname: HookholdBacklogOld
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, route: listo, destination: default}
            exp_annotations: {summary: "An event has waited 16m 0s for listo/default."}
      - {alertname: HookholdDeadEvents, eval_time: 20m}
      - alertname: HookholdDeadEvents
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, route: listo, destination: default}
            exp_annotations: {summary: "listo/default has dead events. See `hookhold list --state dead`."}

  - name: the spool fills
    interval: 1m
    input_series:
      - {series: 'hookhold_spool_used_bytes{instance="a"}', values: 70+1x30}
      - {series: 'hookhold_spool_max_bytes{instance="a"}', values: 100x30}
      - {series: 'hookhold_spool_full{instance="a"}', values: 0x29 1}
    alert_rule_test:
      - {alertname: HookholdSpaceLow, eval_time: 10m}
      - alertname: HookholdSpaceLow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The spool has reached 90% of max_size."}
      - {alertname: HookholdSpoolFull, eval_time: 29m}
      - alertname: HookholdSpoolFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The spool or the disk of a is full, and new events get 503."}

  - name: the spool stops answering, then the gateway, and then its target is gone
    interval: 1m
    input_series:
      - {series: 'hookhold_spool_up{instance="a"}', values: 1x4 0x4 stale}
      - {series: 'up{job="hookhold",instance="a"}', values: 1x9 0x4 stale}
    alert_rule_test:
      - {alertname: HookholdSpoolDown, eval_time: 4m}
      - alertname: HookholdSpoolDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "The spool of a does not answer."}
      - {alertname: HookholdGatewayDown, eval_time: 9m}
      - alertname: HookholdGatewayDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, job: hookhold, instance: a}
            exp_annotations: &down {summary: "A gateway cannot be scraped. If it is down, webhooks are being lost."}
      - alertname: HookholdGatewayDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, job: hookhold}
            exp_annotations: *down
