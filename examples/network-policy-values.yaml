# Chart values that let the operator connect only where it must.
networkPolicy:
  enabled: true
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
        - port: 6443 # the API server's, often 443
        - port: 6379 # your brokers'
    - ports:
        - port: 9797
      to:
        - namespaceSelector: {}
          podSelector:
            matchExpressions:
              - {key: celery-operator.dev/pool, operator: Exists}
