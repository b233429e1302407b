{{- $rule := .Values.monitoring.prometheusRule }}
{{- if $rule.enabled }}
{{- $group := first (.Files.Get "monitoring/alerts.yaml" | replace "docs/runbook.md" $rule.runbookUrl | fromYaml).groups }}
{{- $names := list }}
{{- $kept := list }}
{{- range $group.rules }}
{{- $names = append $names .alert }}
{{- $own := get ($rule.alerts | default dict) .alert | default dict }}
{{- if and (hasKey $own "threshold") (not (hasKey . "threshold")) }}
{{- fail (printf "monitoring.prometheusRule.alerts.%s.threshold: this alert has none; remove it" .alert) }}
{{- end }}
{{- $threshold := ternary $own.threshold .threshold (hasKey $own "threshold") }}
{{- $_ := set . "expr" (replace "$threshold" (toString $threshold) .expr) }}
{{- $_ = set . "labels" (merge (dict) ($own.labels | default dict) .labels) }}
{{- if $own.for }}
{{- $_ = set . "for" $own.for }}
{{- end }}
{{- if not (has .alert $rule.disabled) }}
{{- $kept = append $kept (omit . "threshold") }}
{{- end }}
{{- end }}
{{- range $field, $named := dict "disabled" $rule.disabled "alerts" (keys ($rule.alerts | default dict)) }}
{{- range $named }}
{{- if not (has . $names) }}
{{- fail (printf "monitoring.prometheusRule.%s: %q is none of %s" $field . (join ", " $names)) }}
{{- end }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "celery-operator.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "celery-operator.labels" . | nindent 4 }}
    {{- with .Values.monitoring.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- toYaml $kept | nindent 8 }}
{{- end }}
