# This file is yours: `dsad init` never changes it. Put your changes under `patches`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- kubernetes.yaml
- secrets/kubernetes.yaml
