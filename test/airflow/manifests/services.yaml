# All of Airflow but its workers, in one pod.
apiVersion: v1
kind: ConfigMap
metadata:
  name: airflow-config
data:
  airflow.cfg: |
    [core]
    executor = CeleryExecutor
    load_examples = False
    execution_api_server_url = http://airflow-api-server:8080/execution/
    simple_auth_manager_all_admins = True
    # The API server asks a worker for its logs, and only a StatefulSet's pods have names in DNS.
    hostname_callable = airflow.utils.net.get_host_ip_address

    [celery]
    # The default of one second is too little on a busy machine.
    operation_timeout = 30
---
apiVersion: v1
kind: Service
metadata:
  name: airflow-api-server
spec:
  selector: { tier: airflow, component: services }
  ports: [{ port: 8080 }]
---
apiVersion: v1
kind: Pod
metadata:
  name: airflow
  labels: { tier: airflow, component: services }
spec:
  initContainers:
    - name: migrate
      args: [db, migrate]
      image: localhost/airflow:dev
      imagePullPolicy: Never
      envFrom: &secrets [{ secretRef: { name: airflow-secrets } }]
      env: &broker
        - name: AIRFLOW__CELERY__BROKER_URL
          valueFrom: { secretKeyRef: { name: airflow-broker-url, key: connection } }
      volumeMounts: &config
        - { name: config, mountPath: /opt/airflow/airflow.cfg, subPath: airflow.cfg }
  containers:
    - name: api-server
      args: [api-server]
      image: localhost/airflow:dev
      imagePullPolicy: Never
      envFrom: *secrets
      env: *broker
      volumeMounts: *config
    - name: scheduler
      args: [scheduler]
      image: localhost/airflow:dev
      imagePullPolicy: Never
      envFrom: *secrets
      env: *broker
      volumeMounts: *config
    - name: dag-processor
      args: [dag-processor]
      image: localhost/airflow:dev
      imagePullPolicy: Never
      envFrom: *secrets
      env: *broker
      volumeMounts: *config
  volumes:
    - { name: config, configMap: { name: airflow-config } }
