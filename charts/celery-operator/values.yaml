# No image is published: build one and name it here. The default is the name that
# `npm run -s image -- FILE` gives it. Worker pods run the same image as their sidecar.
image:
  repository: localhost/celery-operator
  tag: dev
  # Such as sha256:0123...; it is added after the tag.
  digest: ""
  pullPolicy: IfNotPresent
# For the operator's pods, as [{name: registry}].
imagePullSecrets: []
# Added to every worker pod, to pull the sidecar. Each must exist in every pool's namespace.
# A pod that names any pull Secret no longer gets those of its ServiceAccount.
sidecarImagePullSecrets: []

# One replica leads. Any others stand by.
replicas: 2

# The namespaces to serve, each with a Role. Empty: all of them, with a ClusterRole.
watchNamespaces: []
# A label selector, such as shard=a. Only Celery resources that match it are served.
watchSelector: ""

# Who may use the operator's own cloud identity, for SQS and Pub/Sub brokers that have no key.
cloudIdentity:
  # These namespaces may use it as it is, and so reach every queue that it can.
  namespaces: []
  # The AWS roles or Google service accounts that it may take for a namespace, as in
  # shop: [arn:aws:iam::123456789012:role/shop, shop@PROJECT.iam.gserviceaccount.com]
  roles: {}

# error, warn, info or debug
logLevel: info
# More arguments for `celery-operator run`, and more environment variables.
extraArgs: []
extraEnv: []
# Such as a private CA for brokers, which NODE_EXTRA_CA_CERTS in extraEnv then names.
extraVolumes: []
extraVolumeMounts: []
hostAliases: []

# Serves /healthz, /readyz and /metrics.
port: 8080

# The first three need the Prometheus Operator's CRDs. See docs/monitoring.md.
monitoring:
  # For the monitors and the rule, where your Prometheus selects them by label.
  labels: {}
  # Scrapes the operator, which has all that the dashboards and alerts use.
  serviceMonitor:
    enabled: false
    interval: 30s
  # Scrapes each worker pod as well.
  podMonitor:
    enabled: false
    interval: 30s
  prometheusRule:
    enabled: false
    # Where your team can read docs/runbook.md. Each alert links to its section.
    runbookUrl: docs/runbook.md
    # The names of alerts to leave out.
    disabled: []
    # By an alert's name, as in
    # CeleryTaskFailureRateHigh: {threshold: 0.2, for: 5m, labels: {severity: critical}}
    alerts: {}
  # ConfigMaps for Grafana's dashboard sidecar.
  dashboards:
    enabled: false
    # By default the release's.
    namespace: ""
    labels:
      grafana_dashboard: "1"
    annotations: {}

resources:
  requests:
    cpu: 50m
    memory: 128Mi
  limits:
    memory: 512Mi

rbac:
  create: true
  # Lets holders of the built-in view, edit and admin roles read or write Celery resources.
  aggregateToDefaultRoles: true

serviceAccount:
  create: true
  # By default the release's name.
  name: ""
  annotations: {}

networkPolicy:
  enabled: false
  # NetworkPolicy peers that may reach the port. Empty: any pod of the cluster.
  from: []
  # NetworkPolicy egress rules. Empty: no limit. They must admit DNS, the API server, your
  # brokers, and port 9797 of worker pods.
  egress: []

# These meet the restricted Pod Security level. The image names its own numeric user.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
# Unless one of these two is set, replicas prefer different nodes and zones.
affinity: {}
topologySpreadConstraints: []

nameOverride: ""
fullnameOverride: ""
