# kubectl apply -k deploy, after pointing `images` at your registry.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/gstar.yaml
  - kubernetes/envoy.yaml
configMapGenerator:
  - name: gstar-envoy
    files: [envoy.yaml]
images:
  - name: gstar
    newName: registry.example.com/gstar
    newTag: 0.1.0
