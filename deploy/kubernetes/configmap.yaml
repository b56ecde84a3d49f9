# One config for every pod. The variables come from the sidecar's environment.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ibfgw
data:
  ibfgw.yaml: |
    ca: /var/lib/ibfgw/ca.crt
    cert: /var/lib/ibfgw/${POD_NAME}.crt
    key: /var/lib/ibfgw/${POD_NAME}.key
    peers:
      # The headless Service: every pod but this one, as they come and go.
      - address: ibfgw.${POD_NAMESPACE}.svc.${CLUSTER_DOMAIN:-cluster.local}:4254
    keep_device: true
    metrics: ":9254"
    log_format: json
