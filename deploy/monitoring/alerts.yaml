# Prometheus alert rules for ibfgw. They expect the scrape job to be named ibfgw.
groups:
  - name: ibfgw
    rules:
      - alert: IbfgwDown
        expr: up{job="ibfgw"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. See whether the gateway runs, and read its log."

      - alert: IbfgwRestarting
        expr: changes(process_start_time_seconds{job="ibfgw"}[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Its log says why it stops."

      - alert: IbfgwIsolated
        expr: ibfgw_ready == 0 or max without (peer) (ibfgw_link_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no link. Run 'ibfgw doctor' there."

      - alert: IbfgwLinkDown
        expr: ibfgw_link_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The link from {{ $labels.instance }} to {{ $labels.peer }} is down. 'ibfgw status' says why."

      # A problem stands for 30 s after it was last seen, so this one has lasted.
      - alert: IbfgwProblem
        expr: ibfgw_problems > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a problem of the kind {{ $labels.kind }}. 'ibfgw status' gives the cure."

      - alert: IbfgwLossAfterRepair
        expr: avg_over_time(ibfgw_link_loss_after_repair_ratio{direction="received"}[2m]) > 0.001
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses {{ $value | humanizePercentage }} of the multicast from {{ $labels.peer }}. Raise repair, or set a rate."

      # It waits longer than its window, so that one burst does not fire it.
      - alert: IbfgwDroppingPackets
        expr: >-
          rate(ibfgw_drops_total{reason=~"link_queue_full|link_send_failed|protect_lost|socket_overflow|device_overflow|device_refused|listener_overflow|bridge_failed|encode_busy|encode_failed|seal_no_key|seal_limit"}[2m]) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping wanted packets as {{ $labels.reason }}. The manual's table of drops explains it."

      # Status warns 14 days ahead, which IbfgwProblem passes on.
      - alert: IbfgwCertificateExpiring
        expr: ibfgw_certificate_expiry_timestamp_seconds - time() < 3 * 86400
        labels: {severity: critical}
        annotations:
          summary: "The certificate of {{ $labels.instance }}, or its CA, ends within three days, and its links with it. Renew it."
