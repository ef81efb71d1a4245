# Point the ingress here for /webhooks/, and at the app for the rest.
apiVersion: v1
kind: Service
metadata:
  name: hookhold
spec:
  selector:
    app.kubernetes.io/name: hookhold
  ports:
    - name: webhooks
      port: 80
      targetPort: webhooks
---
# Names each pod, for the StatefulSet and for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: hookhold-pods
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: hookhold
  ports:
    - name: metrics
      port: 9180
      targetPort: metrics
