apiVersion: apps/v1
kind: Deployment
metadata:
  name: gstar
spec:
  # The autoscaler owns `replicas`.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {app.kubernetes.io/name: gstar}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gstar}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8051"
    spec:
      automountServiceAccountToken: false
      # Otherwise the service `gstar` adds variables of its own under GSTAR_.
      enableServiceLinks: false
      # More than GSTAR_DRAIN_DELAY and GSTAR_GRACE together.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: gstar}
      containers:
        - name: gstar
          image: gstar
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: admin, containerPort: 8051}
          env:
            - name: GSTAR_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            - {name: GSTAR_DRAIN_DELAY, value: "5"}
            - {name: GSTAR_GRACE, value: "20"}
            # Moves long streams now and then, so that new replicas get their share.
            - {name: GSTAR_MAX_CONNECTION_AGE, value: "300"}
          resources:
            # No CPU limit: throttling would add to the slowest answers.
            requests: {cpu: "4", memory: 512Mi}
            limits: {memory: 2Gi}
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            grpc: {port: 50051}
            periodSeconds: 10
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
# Headless: the name resolves to every ready replica, for Envoy to balance over.
apiVersion: v1
kind: Service
metadata:
  name: gstar-replicas
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: gstar}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: kubernetes.io/h2c}
    - {name: admin, port: 8051, targetPort: admin}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: gstar
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: gstar}
  minReplicas: 3
  maxReplicas: 60
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gstar
spec:
  maxUnavailable: 10%
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: gstar}
