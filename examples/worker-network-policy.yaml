# For a pool's namespace that denies all traffic by default.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: celery-workers
spec:
  podSelector:
    matchExpressions:
      - {key: celery-operator.dev/pool, operator: Exists}
  policyTypes: [Ingress, Egress]
  ingress:
    # Without this, pools scale on queue depth alone. Add your Prometheus as a second peer.
    - ports:
        - port: 9797 # or the pool's sidecar.port
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: celery-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: celery-operator}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
        - port: 6379 # your broker's
---
# For a broker in the same namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: celery-broker
spec:
  podSelector:
    matchLabels: {app: redis} # your broker's
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 6379
      from:
        - podSelector: {} # the workers, and your producers
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: celery-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: celery-operator}
