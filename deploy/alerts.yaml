# Prometheus alerting rules.
groups:
  - name: gstar
    rules:
      - alert: GstarDown
        expr: absent(gstar_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No gstar replica is being scraped.
      - alert: GstarOverloaded
        expr: >-
          sum(rate(gstar_calls_total{outcome="OVERLOADED"}[5m]))
          / sum(rate(gstar_calls_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of calls are refused. Add replicas.
      - alert: GstarQueueSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(gstar_queue_wait_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Work waits over 0.1 s for a thread. Refusals come next.
      - alert: GstarInternalErrors
        expr: sum by (instance) (increase(gstar_calls_total{outcome="INTERNAL"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Calls failed inside gstar. Look for `panic` in its log.
      - alert: GstarReloadFailed
        expr: gstar_reload_errors > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A changed file was refused and its old version is in use. The log names it.
      - alert: GstarSegmentsFailing
        expr: >-
          sum(rate(gstar_segments_total{status="error"}[5m]))
          / sum(rate(gstar_segments_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of segments are malformed or exceed a limit.
