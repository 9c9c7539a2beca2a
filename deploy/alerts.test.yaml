# promtool test rules deploy/alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: a healthy server raises nothing
    interval: 1m
    input_series:
      - {series: gstar_build_info, values: 1x30}
      - {series: gstar_reload_errors, values: 0x30}
      - {series: 'gstar_calls_total{outcome="OK"}', values: 0+1000x30}
      - {series: 'gstar_calls_total{outcome="OVERLOADED"}', values: 0+1x30}
      - {series: 'gstar_calls_total{outcome="INTERNAL"}', values: 0x30}
      - {series: 'gstar_segments_total{status="ok"}', values: 0+1000x30}
      - {series: 'gstar_segments_total{status="error"}', values: 0+10x30}
      - {series: 'gstar_queue_wait_seconds_bucket{le="0.01"}', values: 0+1000x30}
      - {series: 'gstar_queue_wait_seconds_bucket{le="+Inf"}', values: 0+1000x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}
  - name: every fault raises its alert
    interval: 1m
    input_series:
      - {series: gstar_reload_errors, values: 1x30}
      - {series: 'gstar_calls_total{outcome="OK"}', values: 0+1000x30}
      - {series: 'gstar_calls_total{outcome="OVERLOADED"}', values: 0+50x30}
      - {series: 'gstar_calls_total{outcome="INTERNAL"}', values: 0+1x30}
      - {series: 'gstar_segments_total{status="ok"}', values: 0+1000x30}
      - {series: 'gstar_segments_total{status="error"}', values: 0+100x30}
      - {series: 'gstar_queue_wait_seconds_bucket{le="0.1"}', values: 0+500x30}
      - {series: 'gstar_queue_wait_seconds_bucket{le="0.25"}', values: 0+1000x30}
      - {series: 'gstar_queue_wait_seconds_bucket{le="+Inf"}', values: 0+1000x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="GstarDown"}', value: 1}
          - {labels: '{alertname="GstarOverloaded"}', value: 1}
          - {labels: '{alertname="GstarQueueSlow"}', value: 1}
          - {labels: '{alertname="GstarInternalErrors"}', value: 1}
          - {labels: '{alertname="GstarReloadFailed"}', value: 1}
          - {labels: '{alertname="GstarSegmentsFailing"}', value: 1}
