apiVersion: v1
kind: Service
metadata:
  name: streamnet
spec:
  selector: {app.kubernetes.io/component: server}
  # A pod in trouble is not ready. Its results are still good, and its metrics raise the alerts.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 9464, targetPort: http}
