# Has Kustomize rewrite the names of generated or prefixed objects inside Celery resources.
# List this folder under `components` in the kustomization of your app.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configurations:
  - name-references.yaml
