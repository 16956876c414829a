apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamnet-worker
spec:
  # No replicas are named, so that an apply keeps the number that you or an autoscaler have set.
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/component: worker}
    spec:
      containers:
        - name: streamnet
          args:
            - streamnet
            - worker
            - $(BINS_TOPIC)
            - --state=/var/lib/streamnet/$(STATE_FOLDER)
            - --host=0.0.0.0
            - --port=9464
