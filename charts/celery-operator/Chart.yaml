apiVersion: v2
name: celery-operator
description: Scales, drains and schedules Celery workers
type: application
version: 0.3.0
appVersion: 0.3.0
# Worker pods use a native sidecar. "-0" admits vendors' versions, such as 1.29.3-eks-1.
kubeVersion: ">=1.29.0-0"
keywords: [celery, autoscaling, operator]
