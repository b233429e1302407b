# Shaped like the worker of Airflow's official chart, with workers.replicas set to 0.
apiVersion: v1
kind: Service
metadata:
  name: airflow-worker
spec:
  clusterIP: None
  selector: { tier: airflow, component: worker }
  ports: [{ name: worker-logs, port: 8793 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: airflow-worker
spec:
  replicas: 0
  serviceName: airflow-worker
  selector:
    matchLabels: { tier: airflow, component: worker }
  template:
    metadata:
      labels: { tier: airflow, component: worker }
      annotations: { checksum/airflow-config: first }
    spec:
      terminationGracePeriodSeconds: 600
      securityContext: { runAsUser: 50000, fsGroup: 0 }
      initContainers:
        - name: wait-for-airflow-migrations
          image: localhost/airflow:dev
          imagePullPolicy: Never
          args: [airflow, db, check-migrations, --migration-wait-timeout=60]
          envFrom: [{ secretRef: { name: airflow-secrets } }]
          volumeMounts:
            - &config { name: config, mountPath: /opt/airflow/airflow.cfg, subPath: airflow.cfg }
      containers:
        - name: worker
          image: localhost/airflow:dev
          imagePullPolicy: Never
          args: [bash, -c, exec airflow celery worker]
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          ports: [{ name: worker-logs, containerPort: 8793 }]
          envFrom: [{ secretRef: { name: airflow-secrets } }]
          env:
            - { name: DUMB_INIT_SETSID, value: '0' }
            - name: AIRFLOW__CELERY__BROKER_URL
              valueFrom: { secretKeyRef: { name: airflow-broker-url, key: connection } }
          livenessProbe:
            initialDelaySeconds: 10
            timeoutSeconds: 20
            failureThreshold: 5
            periodSeconds: 60
            exec:
              command:
                - sh
                - -c
                - >-
                  exec /entrypoint python -m celery
                  --app airflow.providers.celery.executors.celery_executor.app
                  inspect ping -d celery@$(hostname)
          volumeMounts:
            - *config
            - &logs { name: logs, mountPath: /opt/airflow/logs }
        - name: worker-log-groomer
          image: localhost/airflow:dev
          imagePullPolicy: Never
          args: [bash, -c, 'while sleep 900; do find logs -name "*.log" -mtime +15 -delete; done']
          volumeMounts: [*logs]
      volumes:
        - { name: config, configMap: { name: airflow-config } }
  volumeClaimTemplates:
    - metadata:
        name: logs
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 1Gi } }
