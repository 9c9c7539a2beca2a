apiVersion: apps/v1
kind: Deployment
metadata:
  name: gstar-envoy
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: gstar-envoy}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gstar-envoy}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: envoy
          image: envoyproxy/envoy:distroless-v1.40-latest
          args: [--config-path, /etc/envoy/envoy.yaml, --concurrency, "2", --disable-hot-restart]
          ports:
            - {name: grpc, containerPort: 8080}
          resources:
            requests: {cpu: "2", memory: 256Mi}
            limits: {memory: 1Gi}
          readinessProbe:
            tcpSocket: {port: grpc}
            periodSeconds: 2
          lifecycle:
            # Keeps serving until the service stops sending new connections here.
            preStop:
              sleep: {seconds: 10}
          volumeMounts:
            - {name: config, mountPath: /etc/envoy, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      volumes:
        - name: config
          configMap: {name: gstar-envoy}
---
# What clients call: gstar:50051.
apiVersion: v1
kind: Service
metadata:
  name: gstar
spec:
  selector: {app.kubernetes.io/name: gstar-envoy}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: kubernetes.io/h2c}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gstar-envoy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: gstar-envoy}
