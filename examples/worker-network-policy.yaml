# For a namespace that denies ingress by default. It lets the operator read its workers' sidecars,
# without which pools scale on queue depth alone. Add your Prometheus as a second peer.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: celery-operator-to-workers
spec:
  podSelector:
    matchExpressions:
      - {key: celery-operator.dev/pool, operator: Exists}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 9797 # or the pool's sidecar.port
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: celery-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: celery-operator}
