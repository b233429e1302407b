apiVersion: v2
name: celery-operator
description: Scales, drains and schedules Celery workers
type: application
version: 0.5.0
appVersion: 0.5.0
# Worker pods use a native sidecar. "-0" admits vendors' versions, such as 1.29.3-eks-1.
# Pods with a further native sidecar should have kubelets of 1.29.8, 1.30.4 or later.
kubeVersion: ">=1.29.0-0"
keywords: [celery, autoscaling, operator]
