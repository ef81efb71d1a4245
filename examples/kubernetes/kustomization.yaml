# kubectl create secret generic hookhold --from-file=listo.key
# kubectl apply -k examples/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - statefulset.yaml
  - service.yaml

# A changed Caddyfile gets a new name, which rolls the pods.
configMapGenerator:
  - name: hookhold
    files: [Caddyfile]

# Build the image from examples/docker/Dockerfile, and push it to your registry.
images:
  - name: hookhold
    newName: registry.example.com/hookhold
    newTag: v1.0.0
