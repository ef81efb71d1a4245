# Do not make this a sidecar in the app's pod: it would go down with every
# rollout of the app, which is when it is needed.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: hookhold
spec:
  serviceName: hookhold-pods
  # One takes webhooks while the other restarts. Each has a spool of its own, so
  # empty a pod's backlog before you scale it away.
  replicas: 2
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: hookhold
  template:
    metadata:
      labels:
        app.kubernetes.io/name: hookhold
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: hookhold
      containers:
        - name: hookhold
          image: hookhold
          ports:
            - name: webhooks
              containerPort: 8480
            - name: metrics
              containerPort: 9180
          # No probe looks at the app or the backlog: a gateway whose app is down
          # must keep taking webhooks.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # The ingress needs a moment to learn that the pod is going.
            preStop:
              exec:
                command: [sleep, "10"]
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: spool
              mountPath: /data
            - name: config
              mountPath: /etc/hookhold
            # Without subPath, so that a changed Secret reaches the running pod.
            - name: secrets
              mountPath: /run/secrets/hookhold
            - name: admin
              mountPath: /run/hookhold
      volumes:
        - name: config
          configMap:
            name: hookhold
        - name: secrets
          secret:
            secretName: hookhold
            defaultMode: 0440
        - name: admin
          emptyDir: {}
  volumeClaimTemplates:
    # A block device. The spool needs locks and syncs that NFS does not promise.
    - metadata:
        name: spool
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 25Gi
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hookhold
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: hookhold
