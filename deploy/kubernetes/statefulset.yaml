# A StatefulSet, because each pod's name picks its certificate from the Secret ibfgw.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ibfgw
spec:
  serviceName: ibfgw
  replicas: 3
  podManagementPolicy: Parallel # a pod that waits for a link must not hold up its peers
  selector:
    matchLabels:
      app.kubernetes.io/name: ibfgw
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ibfgw
    spec:
      automountServiceAccountToken: false
      securityContext:
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: gateway
          image: ibfgw:latest
          imagePullPolicy: IfNotPresent
          restartPolicy: Always # a native sidecar: it starts before the application, and stops after it
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
          ports:
            - {name: control, containerPort: 4254, protocol: TCP}
            - {name: data, containerPort: 4254, protocol: UDP}
            - {name: metrics, containerPort: 9254, protocol: TCP}
          startupProbe: # the application starts when this passes, and finds the device
            httpGet: {path: /healthz, port: 9254}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: 9254}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: 9254}
            periodSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 64Mi}
          securityContext:
            runAsUser: 0 # an added capability reaches no other user
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [NET_ADMIN]}
          volumeMounts:
            - {name: config, mountPath: /etc/ibfgw, readOnly: true}
            - {name: certificates, mountPath: /var/lib/ibfgw, readOnly: true}
            - {name: run, mountPath: /run/ibfgw}
            - {name: tun, mountPath: /dev/net/tun}
      containers:
        - name: app # put your own here
          image: ibfgw-app:latest
          imagePullPolicy: IfNotPresent
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      volumes:
        - name: config
          configMap: {name: ibfgw}
        - name: certificates
          secret: {secretName: ibfgw, defaultMode: 256} # 0400
        - name: run
          emptyDir: {medium: Memory}
        - name: tun
          hostPath: {path: /dev/net/tun, type: CharDevice}
