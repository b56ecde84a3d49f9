apiVersion: v1
kind: Service
metadata:
  name: ibfgw
spec:
  clusterIP: None
  # A pod is ready once it has a link, so its peers must find it before that.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: ibfgw
  ports:
    - {name: control, port: 4254, protocol: TCP}
    - {name: data, port: 4254, protocol: UDP}
    - {name: metrics, port: 9254, protocol: TCP}
