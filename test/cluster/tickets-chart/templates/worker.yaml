apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-worker
spec:
  replicas: {{ .Values.worker.replicas }}
  selector:
    matchLabels: {app: {{ .Release.Name }}, component: worker}
  template:
    metadata:
      labels: {app: {{ .Release.Name }}, component: worker}
    spec:
      terminationGracePeriodSeconds: 5
      containers:
        - name: tickets
          image: {{ .Values.image | quote }}
          imagePullPolicy: Never
          command: [/scripts/start.sh]
          envFrom:
            - configMapRef: {name: {{ .Release.Name }}-settings}
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ .Release.Name }}-redis, key: password}
          readinessProbe:
            exec: {command: [/bin/sh, -c, test -e /state/started]}
            periodSeconds: 2
            timeoutSeconds: 20
          livenessProbe:
            exec: {command: [/bin/sh, -c, test -e /state/started]}
            initialDelaySeconds: 30
            timeoutSeconds: 20
          lifecycle:
            preStop:
              exec: {command: [/bin/sh, -c, touch /state/stopping]}
          volumeMounts:
            - {name: scripts, mountPath: /scripts}
            - {name: state, mountPath: /state}
      volumes:
        - name: scripts
          configMap: {name: {{ .Release.Name }}-scripts, defaultMode: 0755}
        - {name: state, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: {{ .Release.Name }}, component: worker}
