apiVersion: v1
kind: Secret
metadata:
  name: {{ .Release.Name }}-redis
data:
  password: {{ .Values.redis.password | b64enc | quote }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-settings
data:
  REDIS_HOST: {{ .Values.redis.host | quote }}
  REDIS_PORT: {{ .Values.redis.port | quote }}
  LEDGER_URL: {{ .Values.ledgerUrl | quote }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-scripts
data:
  # With no exec, so the shell keeps SIGTERM from the worker.
  start.sh: |
    #!/bin/sh
    export CELERY_BROKER_URL="redis://:${REDIS_PASSWORD}@${REDIS_HOST}:${REDIS_PORT}/0"
    touch /state/started
    celery -A ledger_app worker --without-mingle -c 2 -Q tickets
    echo "the worker has ended"
