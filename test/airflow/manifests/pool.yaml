# All that a user adds.
apiVersion: celery-operator.dev/v1alpha1
kind: CeleryBroker
metadata:
  name: default
spec:
  urlFrom:
    secretKeyRef: { name: airflow-broker-url, key: connection }
  configureWorkers: false
---
apiVersion: celery-operator.dev/v1alpha1
kind: CeleryWorkerPool
metadata:
  name: airflow-workers
spec:
  templateFrom: { kind: StatefulSet, name: airflow-worker }
  queues: [default]
