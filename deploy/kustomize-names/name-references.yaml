nameReference:
  - kind: ConfigMap
    version: v1
    fieldSpecs:
      - {kind: CeleryWorkerPool, path: spec/template/spec/containers/env/valueFrom/configMapKeyRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/containers/envFrom/configMapRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/initContainers/env/valueFrom/configMapKeyRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/initContainers/envFrom/configMapRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/volumes/configMap/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/volumes/projected/sources/configMap/name}
      - {kind: CeleryBroker, path: spec/env/valueFrom/configMapKeyRef/name}
  - kind: Secret
    version: v1
    fieldSpecs:
      - {kind: CeleryWorkerPool, path: spec/template/spec/containers/env/valueFrom/secretKeyRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/containers/envFrom/secretRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/initContainers/envFrom/secretRef/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/volumes/secret/secretName}
      - {kind: CeleryWorkerPool, path: spec/template/spec/volumes/projected/sources/secret/name}
      - {kind: CeleryWorkerPool, path: spec/template/spec/imagePullSecrets/name}
      - {kind: CeleryBroker, path: spec/urlFrom/secretKeyRef/name}
      - {kind: CeleryBroker, path: spec/env/valueFrom/secretKeyRef/name}
      - {kind: CeleryBroker, path: spec/transportOptionsFrom/secretKeyRef/name}
      - {kind: CeleryBroker, path: spec/tls/secretName}
  - kind: ServiceAccount
    version: v1
    fieldSpecs:
      - {kind: CeleryWorkerPool, path: spec/template/spec/serviceAccountName}
  - kind: PersistentVolumeClaim
    version: v1
    fieldSpecs:
      - {kind: CeleryWorkerPool, path: spec/template/spec/volumes/persistentVolumeClaim/claimName}
  - kind: Deployment
    group: apps
    fieldSpecs:
      - {kind: CeleryWorkerPool, path: spec/templateFrom/name}
  - kind: StatefulSet
    group: apps
    fieldSpecs:
      - {kind: CeleryWorkerPool, path: spec/templateFrom/name}
  - kind: CeleryBroker
    group: celery-operator.dev
    fieldSpecs:
      - {kind: CeleryQueue, path: spec/broker}
      - {kind: CelerySchedule, path: spec/broker}
      - {kind: CeleryWorkerPool, path: spec/broker}
