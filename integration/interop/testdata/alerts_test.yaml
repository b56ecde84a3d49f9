# For promtool. Each alert fires for the gateway "bad", and not for "good", whose faults are brief.
rule_files: [../../../deploy/monitoring/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ibfgw", instance="bad"}', values: 1x4 0x5}
      - {series: 'up{job="ibfgw", instance="good"}', values: 1x9 0}
      - {series: 'up{job="other", instance="good"}', values: 0x10}
      - {series: 'process_start_time_seconds{job="ibfgw", instance="bad"}', values: 0+60x10}
      - {series: 'process_start_time_seconds{job="ibfgw", instance="good"}', values: 0x4 300x5}
      - {series: 'ibfgw_ready{instance="bad"}', values: 0x10}
      - {series: 'ibfgw_ready{instance="bad hub"}', values: 1x10}
      - {series: 'ibfgw_ready{instance="good"}', values: 1x10}
      - {series: 'ibfgw_link_up{instance="bad hub", peer="paris"}', values: 1x4 0x5}
      - {series: 'ibfgw_link_up{instance="good", peer="paris"}', values: 1x9 0}
      - {series: 'ibfgw_link_up{instance="good", peer="rome"}', values: 1x10}
      - {series: 'ibfgw_problems{instance="bad", kind="lossy"}', values: 0x4 1x5}
      - {series: 'ibfgw_problems{instance="good", kind="lossy"}', values: 0x8 1 1}
      - {series: 'ibfgw_link_loss_after_repair_ratio{instance="bad", peer="paris", direction="received"}', values: 0.02x10}
      - {series: 'ibfgw_link_loss_after_repair_ratio{instance="good", peer="paris", direction="received"}', values: 0x7 0.5 0 0}
      - {series: 'ibfgw_drops_total{instance="bad", reason="socket_overflow"}', values: 0+5x10}
      - {series: 'ibfgw_drops_total{instance="good", reason="socket_overflow"}', values: 0x8 900 900}
      - {series: 'ibfgw_drops_total{instance="good", reason="protect_duplicate"}', values: 0+5000x10}
      - {series: 'ibfgw_certificate_expiry_timestamp_seconds{instance="bad"}', values: 172800x10}
      - {series: 'ibfgw_certificate_expiry_timestamp_seconds{instance="good"}', values: 345600x10}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="IbfgwDown", instance="bad"}', value: 1}
          - {labels: '{alertname="IbfgwRestarting", instance="bad"}', value: 1}
          - {labels: '{alertname="IbfgwIsolated", instance="bad"}', value: 1}
          - {labels: '{alertname="IbfgwIsolated", instance="bad hub"}', value: 1}
          - {labels: '{alertname="IbfgwLinkDown", instance="bad hub"}', value: 1}
          - {labels: '{alertname="IbfgwProblem", instance="bad"}', value: 1}
          - {labels: '{alertname="IbfgwLossAfterRepair", instance="bad"}', value: 1}
          - {labels: '{alertname="IbfgwDroppingPackets", instance="bad"}', value: 1}
          - {labels: '{alertname="IbfgwCertificateExpiring", instance="bad"}', value: 1}
    alert_rule_test:
      - alertname: IbfgwLossAfterRepair
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, peer: paris, direction: received}
            exp_annotations: {summary: "bad loses 2% of the multicast from paris. Raise repair, or set a rate."}
