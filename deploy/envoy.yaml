# Balances gRPC calls over every address of the name gstar-replicas.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}
static_resources:
  listeners:
    - name: grpc
      address:
        socket_address: {address: 0.0.0.0, port_value: 8080}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gstar
                codec_type: HTTP2
                # Longer than gstar's --idle-timeout, which ends a stream with a clearer status.
                stream_idle_timeout: 330s
                http2_protocol_options:
                  max_concurrent_streams: 4096
                  initial_stream_window_size: 262144
                  initial_connection_window_size: 1073741824
                route_config:
                  virtual_hosts:
                    - name: gstar
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route:
                            cluster: gstar
                            # A stream may last for ever.
                            timeout: 0s
                            # Decoding has no side effects, and a replica refuses before it sends
                            # headers, so another can be tried. Later losses are the client's to
                            # resume.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,resource-exhausted,unavailable
                              num_retries: 2
                              retry_back_off: {base_interval: 0.005s}
                              host_selection_retry_max_attempts: 5
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: gstar
      cluster_type:
        name: envoy.cluster.dns
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.clusters.dns.v3.DnsCluster
          dns_lookup_family: V4_PREFERRED
          dns_refresh_rate: 2s
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      load_assignment:
        cluster_name: gstar
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: gstar-replicas, port_value: 50051}
      ignore_health_on_host_removal: true
      health_checks:
        - grpc_health_check: {}
          interval: 1s
          no_traffic_interval: 1s
          timeout: 2s
          unhealthy_threshold: 2
          healthy_threshold: 1
      # Never send calls to replicas that are known to be down.
      common_lb_config:
        healthy_panic_threshold: {value: 0}
      circuit_breakers:
        thresholds:
          # The replicas do the refusing. The budget keeps retries from adding to an overload.
          - max_connections: 10000
            max_requests: 100000
            max_pending_requests: 10000
            retry_budget:
              budget_percent: {value: 20}
              min_retry_concurrency: 16
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              initial_stream_window_size: 262144
              initial_connection_window_size: 1073741824
              connection_keepalive: {interval: 10s, timeout: 10s}
overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 50000
